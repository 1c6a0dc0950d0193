"""The file that holds a job's stdout or stderr, and whether it still has what the job wrote."""

import contextlib
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

TAIL_BYTES = 128


class ChangedError(OSError):
    def __init__(self) -> None:
        super().__init__("the file was truncated or replaced, so some of what the job wrote is gone")


@dataclass(frozen=True, slots=True)
class StreamFile:
    """The job's part begins at `start` of `path`. `kept` is where the agent copies that part before a clean-up."""

    path: str
    start: int
    kept: str

    @contextlib.contextmanager
    def open(self, offset: int = 0, tail: bytes = b"") -> Iterator[BinaryIO]:
        """At `offset` of the job's part. Raises ChangedError unless it reaches so far, and ends there in `tail`."""
        try:
            file, start = _open_regular(self.kept), 0
        except (FileNotFoundError, NotADirectoryError):
            file, start = _open_regular(self.path), self.start
        with file:
            for length, last in ((offset, tail), self._end()):
                whole = os.fstat(file.fileno()).st_size >= start + length
                if not whole or os.pread(file.fileno(), len(last), start + length - len(last)) != last:
                    raise ChangedError
            file.seek(start + offset)
            yield file

    def record_end(self) -> None:
        """Note how long the job's part is, and its last bytes."""
        if (length := os.stat(self.path).st_size - self.start) > 0:
            with self.open(max(0, length - TAIL_BYTES)) as file:
                tail = file.read(min(length, TAIL_BYTES))
            os.makedirs(os.path.dirname(self.kept), 0o700, exist_ok=True)
            # Not after an earlier agent of the job, since the file may have been changed in between.
            with open(os.open(self._record, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as record:
                record.write(b"%d %b\n" % (length, tail.hex().encode()))

    @property
    def _record(self) -> str:
        return f"{self.kept}.end"

    def _end(self) -> tuple[int, bytes]:
        """A record that is missing or torn demands nothing."""
        with contextlib.suppress(OSError, ValueError), open(self._record) as record:
            if (line := record.read(4 * TAIL_BYTES)).endswith("\n"):
                length, tail = line.split()
                return int(length), bytes.fromhex(tail)
        return 0, b""


def explained(error: Exception) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return f"{error.strerror}; it is gone, deleted or purged"
    return getattr(error, "strerror", None) or str(error)


def _open_regular(path: str) -> BinaryIO:
    # Merely opening a FIFO or a device can affect it, and O_NONBLOCK covers one that is swapped in after the check.
    if stat.S_ISREG(os.stat(path).st_mode):
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        if stat.S_ISREG(os.fstat(fd).st_mode):
            return open(fd, "rb", buffering=0)
        os.close(fd)
    raise OSError("it is not a regular file")
