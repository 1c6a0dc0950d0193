"""`wsgram-agent files`: the account's end of an HTTP body, which the service pipes through this process."""

import contextlib
import fcntl
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from wsgram.archive import CHUNK, ArchiveError, Packing, relative_name
from wsgram_service.staging.upload import receive

_USAGE = "usage: wsgram-agent files put FOLDER [TOKEN] | get FOLDER [PATH...] | cat START PATH..."
_PIPE_BYTES = 2**20


class _AbsentError(Exception):
    """Nothing that was asked for exists."""


def main(argv: Sequence[str]) -> int:
    """`argv` is what follows `files`. Returns 2 if nothing asked for exists, and 1 for any other failure."""
    try:
        match list(argv):
            case ["put", folder, *token] if len(token) < 2:
                _widen(0)
                receive(Path(os.path.expanduser(folder)), token[0].encode() if token else None)
            case ["get", folder, *paths]:
                _send(_get(os.path.expanduser(folder), paths))
            case ["cat", start, *paths] if paths and start.isascii() and start.isdigit():
                _send(_cat(int(start), paths))
            case _:
                raise ValueError(_USAGE)
    except (_AbsentError, ArchiveError, OSError, ValueError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, _AbsentError) else 1
    return 0


def _get(folder: str, paths: Sequence[str]) -> Iterator[bytes]:
    if not os.path.isdir(folder):
        raise _AbsentError("the job has no workspace")
    sources = {name: os.path.join(folder, name) for name in map(relative_name, paths or ["."])}
    if not any(map(os.path.lexists, sources.values())):
        raise _AbsentError(f"the job's workspace has no {', '.join(map(repr, sources))}")
    packing = Packing(sources, within=[folder])
    if packing.empty and packing.omitted:
        raise ArchiveError(f"cannot send {'; '.join(packing.omitted[:10])}")
    return packing.chunks()


def _cat(start: int, paths: Sequence[str]) -> Iterator[bytes]:
    """The paths after the first are copies that the agent kept of the job's part, so they are read from 0."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # or a pipe would wait for a writer
        except (FileNotFoundError, NotADirectoryError):
            start = 0
            continue
        facts = os.fstat(descriptor)
        if not stat.S_ISREG(facts.st_mode):
            raise ValueError(f"{path!r} is not a plain file")
        # Only up to its present end: a job that writes faster than we read must not make the reply endless.
        while start < facts.st_size and (data := os.pread(descriptor, min(CHUNK, facts.st_size - start), start)):
            start += len(data)
            yield data
        return
    raise _AbsentError(f"{paths[0]!r} does not exist")


def _send(chunks: Iterable[bytes]) -> None:
    _widen(1)
    for chunk in chunks:
        rest = memoryview(chunk)
        while rest:
            rest = rest[os.write(1, rest) :]


def _widen(descriptor: int) -> None:
    """A pipe of the default 64 KB makes the two processes take turns too often."""
    with contextlib.suppress(OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
