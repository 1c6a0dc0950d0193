"""Files and folders as a tar stream, for the way between a user's machine and a job's workspace.

Neither side trusts the other's names. The stream is in the pax format. If its sender had to leave anything out, it
begins with a global header whose `WSGRAM.omitted` is a JSON list of sentences that say what and why. A file
that is on its way back just as it was uploaded has the pax `comment` `WSGRAM.input`.
"""

import contextlib
import filecmp
import json
import os
import re
import stat
import tarfile
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from wsgram.model.errors import WsgramError

CHUNK = 2**18  # pieces of 1 MB take more system time, not less
_MAX_HEADER = 2**20
_BLOCK = tarfile.BLOCKSIZE
_END = bytes(2 * _BLOCK)
_OMITTED = "WSGRAM.omitted"
_INPUT = "WSGRAM.input"
_MAX_OMITTED = 100
_PARTIAL = re.compile(r"\.wsgram-[0-9a-f]{16}\.part")
_WRITE_BEHIND = 2**23


class ArchiveError(WsgramError):
    """Files cannot be packed or unpacked."""


class TruncatedError(ArchiveError):
    """The stream broke off. The files that were complete are in place, and no other is."""


def relative_name(name: str) -> str:
    """`name` without `.` and spare slashes, which leaves nothing of the folder itself. Raises ArchiveError."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or "\0" in name:
        raise ArchiveError(f"{name!r} is not a path inside the folder; it must be relative and without '..'")
    return "/".join(path.parts)


def inside(path: str, folder: str) -> bool:
    """Whether `path` is `folder` or is spelled as something under it. Everything is inside the empty name."""
    return not folder or f"{path}/".startswith(f"{folder.rstrip('/')}/")


@dataclass(frozen=True, slots=True)
class _Member:
    header: bytes
    path: str
    size: int
    inode: int


class Packing:
    """The stream of `sources`, which maps names in the stream to paths here.

    A link to something in its own source stays a link. One to a file elsewhere under the folders `within` travels as
    that file. Any other link, and whatever else cannot be sent, is left out and listed in `omitted`.
    `inputs` are the names of files that are as they were uploaded.
    """

    def __init__(self, sources: Mapping[str, str], within: Sequence[str], inputs: Container[str] = ()) -> None:
        self._inputs = inputs
        self.omitted: list[str] = []
        self._members: dict[str, _Member] = {}
        self._within = [os.path.realpath(folder) for folder in within]
        for name, path in sources.items():
            top = os.path.realpath(path)
            waiting = [(name, top)]
            while waiting:
                name, path = waiting.pop()
                try:
                    waiting += self._add(name, path, top)
                except OSError as error:
                    self.omitted.append(f"{name or '.'!r}: {error.strerror}")
                except ArchiveError as error:
                    self.omitted.append(f"{name!r}: {error}")

    @property
    def empty(self) -> bool:
        return not self._members

    @property
    def size(self) -> int:
        """The length of the stream."""
        body = sum(len(member.header) + member.size + -member.size % _BLOCK for member in self._members.values())
        return len(self._notice()) + body + len(_END)

    def chunks(self) -> Iterator[bytes]:
        """The stream, with small pieces joined. A file that has grown since it was listed keeps its earlier length."""
        joined = bytearray(self._notice())
        for member in self._members.values():
            joined += member.header
            for data in _content(member):
                if len(data) < CHUNK:
                    joined += data
                    continue
                if joined:
                    yield bytes(joined)
                    joined.clear()
                yield data
            joined += bytes(-member.size % _BLOCK)
            if len(joined) >= CHUNK:
                yield bytes(joined)
                joined.clear()
        yield bytes(joined + _END)

    def _notice(self) -> bytes:
        if not self.omitted:
            return b""
        listed, more = self.omitted[:_MAX_OMITTED], len(self.omitted) - _MAX_OMITTED
        text = json.dumps([*listed, f"and {more} more"] if more > 0 else listed)
        return tarfile.TarInfo.create_pax_global_header({_OMITTED: text})

    def _add(self, name: str, path: str, top: str) -> list[tuple[str, str]]:
        """Returns the names and paths of a folder's children."""
        real = os.path.realpath(path) if os.path.islink(path) else path
        if not any(inside(real, folder) for folder in self._within):
            raise ArchiveError("it is a link that leads out of the folder")
        info = tarfile.TarInfo(name)
        children: list[str] = []
        is_link = real != path and inside(real, top)
        facts = os.lstat(path) if is_link else os.stat(real)
        if is_link:
            info.type, info.linkname = tarfile.SYMTYPE, os.path.relpath(real, os.path.dirname(path))
        elif stat.S_ISDIR(facts.st_mode):
            if real != path:
                raise ArchiveError("it is a link to a folder elsewhere")
            info.type = tarfile.DIRTYPE
            children = sorted((child for child in os.listdir(path) if not _PARTIAL.fullmatch(child)), reverse=True)
        elif stat.S_ISREG(facts.st_mode):
            os.close(os.open(real, os.O_RDONLY))  # so that an unreadable file is known before the stream begins
            info.size = facts.st_size
            if name in self._inputs:
                info.pax_headers = {"comment": _INPUT}
        else:
            raise ArchiveError("it is not a file, a folder or a link")
        if name:
            info.mode, info.mtime = facts.st_mode & 0o777, int(facts.st_mtime)
            header = info.tobuf(tarfile.PAX_FORMAT, "utf-8", "surrogateescape")
            self._members.setdefault(name, _Member(header, real, info.size, facts.st_ino))
        return [(os.path.join(name, child), os.path.join(path, child)) for child in children]


def _content(member: _Member) -> Iterator[bytes]:
    if not member.size:
        return
    try:
        with open(member.path, "rb", buffering=0) as file:
            left, same = member.size, os.fstat(file.fileno()).st_ino == member.inode
            while left and same and (data := file.read(min(left, CHUNK))):
                left -= len(data)
                yield data
    except OSError as error:
        raise ArchiveError(f"cannot read {member.path!r}: {error.strerror}") from error
    if left:
        raise ArchiveError(f"{member.path!r} changed while it was being sent; try again")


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
        self.at_end = data == _END[:_BLOCK]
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
            elif info.pax_headers.get("comment") == _INPUT and name not in only:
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
        result.omitted[:0] = [str(line) for line in json.loads(archive.pax_headers.get(_OMITTED, "[]"))]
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
