"""The jobs' folders: credentials, outputs and their removal."""

import contextlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from wsgram_service.agent.protocol import Output, kept_output
from wsgram_service.agent.workspace import Workspace

#: A job's id names its folder, and is one word of a journal record.
is_job_id = re.compile(r"\w[\w.:@+=,-]{0,199}", re.ASCII).fullmatch


class Spool:
    def __init__(self, path: str) -> None:
        self.path = path

    def make(self, job: str, workspace: str | None = None) -> str:
        folder = f"{self.path}/{job}"
        try:
            os.mkdir(folder, 0o700)
        except FileExistsError:
            pass
        except FileNotFoundError:
            os.makedirs(self.path, 0o700, exist_ok=True)
            os.makedirs(folder, 0o700, exist_ok=True)
        if workspace:
            Workspace(self.make(workspace)).make()
        return folder

    def check_inputs(self, workspace_job: str, shared: bool) -> None:
        """Raises OSError, which names what is gone, unless the files that were uploaded are still in the workspace.

        In a `shared` one, that is asked only for the first sub-job: it may delete inputs on purpose.
        """
        Workspace(f"{self.path}/{workspace_job}").check_inputs(shared)

    def trouble(self) -> str | None:
        """Why a job's files cannot be written here, if they cannot."""
        try:
            os.makedirs(self.path, 0o700, exist_ok=True)
            with tempfile.TemporaryFile(dir=self.path, buffering=0) as trial:
                trial.write(b".")
        except OSError as error:
            return f"cannot write to the spool folder {self.path}: {error.strerror}"
        return None

    def keep(self, job: str, stream: str, output: Output) -> None:
        """Copy the job's part of a file that clean-up may delete, unless that has been done."""
        kept = kept_output(self.path, job, stream)
        if self._captured(job, output) or os.path.exists(kept):
            return
        try:
            source = _open_regular(output.path)
        except FileNotFoundError:
            return
        with source:
            self.make(job)
            source.seek(output.start)
            with _replacing(kept) as copy:
                shutil.copyfileobj(source, copy)
                copy.flush()
                os.fsync(copy.fileno())

    def read(self, job: str, stream: str, output: Output, offset: int, limit: int) -> bytes:
        try:
            file, start = _open_regular(kept_output(self.path, job, stream)), 0
        except (FileNotFoundError, NotADirectoryError):
            if self._captured(job, output) and not os.path.exists(output.path):
                return b""
            file, start = _open_regular(output.path), output.start
        with file:
            return os.pread(file.fileno(), limit, start + offset)

    def remove(self, jobs: Iterable[str]) -> list[str]:
        """Returns what went wrong, for each job whose folder is still there."""
        problems = []
        for job in jobs:
            try:
                _remove_tree(f"{self.path}/{job}")
            except (OSError, RecursionError) as error:
                problems.append(f"cannot remove {self.path}/{job}: {error}")
        return problems

    def _captured(self, job: str, output: Output) -> bool:
        return os.path.dirname(output.path) == f"{self.path}/{job}"


def write_credential(path: str, pem: str) -> None:
    with _replacing(path) as file:
        file.write(pem.encode(errors="replace"))


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    """A private file that a reader sees whole or not at all."""
    draft = path + ".new"
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, 0o600), "wb") as file:
            yield file
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise


def _open_regular(path: str) -> BinaryIO:
    # Merely opening a FIFO or a device can affect it, and O_NONBLOCK covers one that is swapped in after the check.
    if stat.S_ISREG(os.stat(path).st_mode):
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        if stat.S_ISREG(os.fstat(fd).st_mode):
            return open(fd, "rb", buffering=0)
        os.close(fd)
    raise OSError("it is not a regular file")


def _remove_tree(top: str) -> None:
    if os.path.islink(top):
        os.unlink(top)
    elif os.path.exists(top):
        try:
            shutil.rmtree(top)
        except PermissionError:
            os.chmod(top, 0o700)
            for parent, names, _ in os.walk(top):
                for name in names:
                    if not os.path.islink(path := os.path.join(parent, name)):
                        os.chmod(path, 0o700)
            shutil.rmtree(top)
