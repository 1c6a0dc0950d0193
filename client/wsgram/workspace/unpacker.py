"""A tar stream into a folder, and nowhere else."""

import contextlib
import filecmp
import json
import os
import tarfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

from wsgram.workspace.archive import (
    BLOCK,
    CHUNK,
    END,
    INPUT,
    OMITTED,
    ArchiveError,
    TruncatedError,
    inside,
    relative_name,
)

_MAX_HEADER = 2**20
_WRITE_BEHIND = 2**23


@dataclass(slots=True)
class Unpacked:
    files: list[Path] = field(default_factory=list)  # and links
    omitted: list[str] = field(default_factory=list)


class _Reader:
    """A stream that tarfile reads headers from and we read contents from, since its own stream mode copies each byte
    several times and takes a stream that breaks off between two files for a whole one."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._position = 0
        self.at_end = False

    def pieces(self, size: int) -> Iterator[bytes]:
        while size > 0:
            data = self._read(min(size, CHUNK))
            if not data:
                raise TruncatedError("the stream of files broke off before its end; try again")
            self._position += len(data)
            size -= len(data)
            yield data

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_HEADER:
            raise tarfile.ReadError("a header is too long")
        data = b"".join(self.pieces(size))
        self.at_end = data == END[:BLOCK]
        return data

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            raise tarfile.ReadError("a length is negative")
        for _ in self.pieces(position - self._position):
            pass


def unpack(read: Callable[[int], bytes], folder: Path, only: Sequence[str] = (), shown: Path | None = None) -> Unpacked:
    """Write a stream into `folder`, which is made if need be. With `only`, refuse whatever is not under those names.

    `read` returns up to so many bytes, and raises no OSError: that is taken for a failure to write. Such an error
    names the folder as `shown`, if that is given.
    """
    reader, result = _Reader(read), Unpacked()
    root, name = os.path.realpath(folder), ""
    links: dict[str, str] = {}
    try:
        os.makedirs(root, exist_ok=True)
        for info in _headers(reader, result):
            name = relative_name(info.name)
            if only and not any(inside(name, wanted) for wanted in only):
                raise ArchiveError(f"{name!r} was sent but not asked for")
            if info.isdir():
                _make_folder(_confined(root, name), info.mode)
                continue
            if not name or not (info.issym() or info.isreg()) or info.issparse():
                raise ArchiveError(f"{info.name!r} is not a plain file, a folder or a symbolic link")
            if info.issym():
                links[name] = info.linkname  # made last, so that nothing is written through one
            elif info.pax_headers.get("comment") == INPUT and name not in only:
                if not _write_input(_place(root, name), info, reader):
                    result.omitted.append(f"{name!r}: the file here is newer than this input; name it to replace it")
                    continue
            else:
                with _replacing(_place(root, name)) as partial:
                    _write(partial, info, reader)
            result.files.append(folder / name)
        _make_links(root, links)
    except OSError as error:
        raise ArchiveError(f"cannot write {str((shown or folder) / name)!r}: {error.strerror}") from error
    return result


def _headers(reader: _Reader, result: Unpacked) -> Iterator[tarfile.TarInfo]:
    try:
        archive: Any = tarfile.TarFile(fileobj=cast(IO[bytes], reader), encoding="utf-8")
        while info := archive.next():
            archive.members.clear()
            yield info
        result.omitted[:0] = [str(line) for line in json.loads(archive.pax_headers.get(OMITTED, "[]"))]
    except (tarfile.TarError, ValueError, TypeError, RecursionError) as error:
        raise ArchiveError(f"this is not an uncompressed tar stream: {error}") from error
    if not reader.at_end:
        raise ArchiveError("the tar stream has a damaged header")


def _confined(root: str, name: str) -> str:
    real = os.path.realpath(os.path.join(root, name))
    if not inside(real, root):
        raise ArchiveError(f"{name!r} in {root!r} is a link that leads out of that folder, so nothing is put there")
    return real


def _place(root: str, name: str) -> str:
    """Where a file goes, with its parents made. A link that has its name is replaced and not followed."""
    parent = _confined(root, os.path.dirname(name))
    os.makedirs(parent, exist_ok=True)
    return os.path.join(parent, os.path.basename(name))


def _make_folder(path: str, mode: int) -> None:
    if not os.path.isdir(path):
        os.makedirs(path, 0o700)
        os.chmod(path, mode & 0o777 | 0o700)  # its owner must be able to fill it and to remove it


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[str]:
    with _beside(path) as partial:
        yield partial
        os.replace(partial, path)


@contextlib.contextmanager
def _beside(path: str) -> Iterator[str]:
    partial = os.path.join(os.path.dirname(path), f".wsgram-{os.urandom(8).hex()}.part")
    try:
        yield partial
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(partial)


def _write_input(path: str, info: tarfile.TarInfo, reader: _Reader) -> bool:
    """An input that merely comes back with a folder must not undo later work on its original. False if it would."""
    with _beside(path) as partial:
        _write(partial, info, reader)
        if os.path.isfile(path) and int(os.stat(path).st_mtime) >= info.mtime:
            return filecmp.cmp(partial, path, shallow=False)
        os.replace(partial, path)
    return True


def _write(partial: str, info: tarfile.TarInfo, reader: _Reader) -> None:
    with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        started = 0
        for data in reader.pieces(info.size):
            file.write(data)
            if file.tell() - started >= _WRITE_BEHIND and hasattr(os, "posix_fadvise"):
                # This starts the disk now, which leaves little for fsync to wait for.
                os.posix_fadvise(file.fileno(), started, file.tell() - started, os.POSIX_FADV_DONTNEED)
                started = file.tell()
        file.flush()
        os.fchmod(file.fileno(), info.mode & 0o777)
        with contextlib.suppress(OverflowError, ValueError):
            os.utime(file.fileno(), (info.mtime, info.mtime))
        os.fsync(file.fileno())  # the sender may delete its copy as soon as we are done


def _make_links(root: str, links: Mapping[str, str]) -> None:
    made, refused = {}, []
    try:
        for name, target in links.items():
            path = _place(root, name)
            lands = os.path.normpath(os.path.join(os.path.dirname(path), target))
            if "\0" in target or os.path.isabs(target) or not inside(lands, root):
                refused.append(name)
                continue
            with _replacing(path) as partial:
                os.symlink(os.path.relpath(lands, os.path.dirname(path)), partial)
            made[path] = name
    finally:
        # Only now is it known where each leads, since it can pass through a later one or one that was here.
        for path in [path for path in made if not inside(os.path.realpath(path), root)]:
            os.unlink(path)
            refused.append(made[path])
    if refused:
        raise ArchiveError(f"{refused[0]!r} is a link that leads out of the folder, so it was not made")
