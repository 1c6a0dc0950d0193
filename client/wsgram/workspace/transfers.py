"""Sending files to a job's workspace and fetching them from it, over the service's own port."""

import contextlib
import http.client
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

from wsgram.model.errors import NotAuthorizedFault, UnavailableFault, UnreachableError, WsgramError
from wsgram.workspace.archive import ArchiveError, TruncatedError, relative_name
from wsgram.workspace.packer import Packer
from wsgram.workspace.unpacker import unpack

#: Called with the bytes moved so far, and the total if it is known.
Progress = Callable[[int, int | None], None]

_MAX_MESSAGE = 4096


class InputError(WsgramError, ValueError):
    """Some of the files for a job cannot be sent."""


class TransferError(WsgramError):
    """The service refused to take or to give files, with this HTTP `status`."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class MissingFilesError(WsgramError):
    """A fetch brought `fetched`, but not the rest: `omitted` has a sentence for each."""

    def __init__(self, omitted: Sequence[str], fetched: Sequence[Path]) -> None:
        super().__init__(omitted, fetched)
        self.omitted = tuple(omitted)
        self.fetched = list(fetched)

    def __str__(self) -> str:
        return "\n".join(f"not fetched: {_printable(line)}" for line in self.omitted)


def check_inputs(paths: Sequence[str | os.PathLike[str]]) -> None:
    """Raise InputError, with a line for each problem, unless `upload` can send all of `paths`."""
    _packing(paths)


def upload(
    connection: http.client.HTTPConnection,
    job_id: str,
    paths: Sequence[str | os.PathLike[str]],
    progress: Progress | None = None,
) -> None:
    """Send files and folders to the job's workspace. After an UnreachableError it is safe to call this again.

    A relative path keeps its place. An absolute one, or one with `..`, lands under its last name.
    """
    packing = _packing(paths)
    sent, total = 0, packing.size
    with _exchange(connection):
        connection.putrequest("PUT", _route(job_id))
        connection.putheader("Content-Type", "application/x-tar")
        connection.putheader("Content-Length", str(total))
        connection.endheaders()
        for chunk in packing.chunks():
            try:
                connection.send(chunk)
            except OSError as error:
                if not isinstance(error, TimeoutError):
                    _accepted(connection.getresponse())  # a service that hangs up may have said why
                raise
            sent += len(chunk)
            if progress:
                progress(sent, total)
        _accepted(connection.getresponse()).read()


def download(
    connection: http.client.HTTPConnection,
    job_id: str,
    paths: Sequence[str],
    into: Path,
    progress: Progress | None = None,
) -> list[Path]:
    """Fetch these paths of the job's workspace, or all of it, and return the files that were written.

    If only some can be fetched, those are, and then MissingFilesError is raised.
    """
    names = [relative_name(path) for path in paths]
    query = "&".join(f"path={quote(os.fsencode(name or '.'), safe='')}" for name in names)
    received = 0

    def read(size: int) -> bytes:
        nonlocal received
        try:
            data = response.read(size)
        except (OSError, http.client.HTTPException) as error:
            raise TruncatedError(f"the stream of files broke off: {_reason(error)}") from error
        received += len(data)
        if progress:
            progress(received, total)
        return data

    with _exchange(connection):
        connection.request("GET", _route(job_id) + (f"?{query}" if query else ""))
        response = _accepted(connection.getresponse())
        total = response.length
        result = unpack(read, into, names)
        while read(_MAX_MESSAGE):  # the padding, so that the connection can be used again
            pass
    if result.omitted:
        raise MissingFilesError(result.omitted, result.files)
    return result.files


def _packing(paths: Sequence[str | os.PathLike[str]]) -> Packer:
    if isinstance(paths, str):
        raise InputError(f"the inputs are a list; write [{paths!r}]")
    sources: dict[str, str] = {}
    problems = []
    for path in (os.fspath(each) for each in paths):
        try:
            os.stat(path)
        except (OSError, ValueError) as error:
            problems.append(f"{path!r}: {_reason(error)}")
            continue
        try:
            name = relative_name(path)
        except ArchiveError:
            name = os.path.basename(os.path.abspath(path))
            if not name:
                problems.append(f"{path!r}: it has no name to land under")
                continue
        if not os.path.samefile(sources.setdefault(name, path), path):
            problems.append(f"{path!r}: {sources[name]!r} also lands at {name!r}; rename one")
    problems += _clashes(sources)
    packing = Packer(sources, within=list(sources.values()))
    if problems or packing.omitted:
        raise InputError("\n".join(f"cannot send {problem}" for problem in (*problems, *packing.omitted)))
    return packing


def _clashes(sources: dict[str, str]) -> Iterator[str]:
    """Inputs that land inside another, where that one has something else or is no folder."""
    for name, path in sources.items():
        parts = name.split("/")
        for depth in range(len(parts)):
            if (outer := sources.get("/".join(parts[:depth]))) is None:
                continue
            rival = os.path.join(outer, *parts[depth:])
            if not os.path.isdir(outer) or (os.path.exists(rival) and not os.path.samefile(rival, path)):
                yield f"{path!r}: it lands at {name!r}, which clashes with {outer!r}; rename one"


def _route(job_id: str) -> str:
    return f"/wsgram/jobs/{quote(job_id, safe='')}/files"


@contextlib.contextmanager
def _exchange(connection: http.client.HTTPConnection) -> Iterator[None]:
    """A connection that fails halfway is closed, so that the next request opens it anew."""
    try:
        yield
    except BaseException as error:
        connection.close()
        if isinstance(error, OSError | http.client.HTTPException | TruncatedError):
            place = f"{connection.host}:{connection.port}"
            raise UnreachableError(f"the transfer with {place} did not finish: {_reason(error)}") from error
        raise


def _accepted(response: http.client.HTTPResponse) -> http.client.HTTPResponse:
    if response.status // 100 == 2:
        return response
    message = _printable(response.read(_MAX_MESSAGE).decode(errors="replace").strip())
    message = message or f"the service answered {response.status} {_printable(response.reason)}"
    if response.status in {401, 403}:
        raise NotAuthorizedFault(message)
    if response.status == 503:
        raise UnavailableFault(message)
    raise TransferError(message, response.status)


def _reason(error: Exception) -> str:
    if isinstance(error, http.client.IncompleteRead):
        return "the connection was closed"
    return getattr(error, "strerror", None) or str(error)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
