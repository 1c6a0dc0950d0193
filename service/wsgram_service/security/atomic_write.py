"""Writing the files that security rests on: whole or not at all, and never readable by others for an instant."""

import contextlib
import os
import tempfile
from pathlib import Path

from wsgram.model.errors import CredentialError
from wsgram_service.disk import sync_path


def write_whole(path: Path, data: bytes, mode: int, owner: tuple[int, int] | None = None) -> None:
    """`owner` is a uid and a gid."""
    try:
        descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                if owner:
                    os.fchown(descriptor, *owner)
                os.fchmod(descriptor, mode)
                os.fsync(descriptor)
            os.replace(temporary, path)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(temporary)
            raise
        sync_path(path.parent)
    except OSError as error:
        raise CredentialError(f"cannot write {path}: {error.strerror}") from error


def open_private_folder(folder: Path) -> None:
    """Make a folder of keys, or check that an existing one is in a format that this version reads."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.stat().st_mode & 0o077:
            folder.chmod(0o700)
        marked = check_format(folder)
    except OSError as error:
        raise CredentialError(f"cannot use the folder {folder}: {error.strerror}") from error
    if not marked:
        write_whole(folder / "version", b"1\n", 0o644)


def check_format(folder: Path) -> bool:
    """Whether a folder of keys names its format. Raises CredentialError if that is a later one."""
    version = folder / "version"
    if not version.exists():
        return False
    if (found := version.read_text(errors="replace").strip()) != "1":
        raise CredentialError(f"{folder} is in format {found!r}, which needs a newer wsgram")
    return True
