"""`gsiftp:` URLs: globus-url-copy moves the data, with the delegated credential that the environment names."""

import contextlib
import os
import re
import subprocess
from collections.abc import Iterator, Sequence
from functools import cached_property
from urllib.parse import quote

from wsgram.model.staging import TransferOptions
from wsgram_service.staging import globus
from wsgram_service.staging.addresses import admitted
from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.tree import TreeEntry
from wsgram_service.staging.urls import Location
from wsgram_service.tasks.messages import NetworkRule

_MISSING = re.compile(r"(?i)no such file|(file|path) not found|does not exist|not a directory")


class GridTree:
    """One server, as one user."""

    def __init__(self, server: Location, rule: NetworkRule, subject: str | None, user: str | None) -> None:
        self._server, self._rule, self._subject, self._user = server, rule, subject, server.user or user
        self._pinned = bool(rule.allow or rule.deny)

    @cached_property
    def host(self) -> str:
        """Under a rule, Globus gets the address that was checked, since it would look the name up again."""
        host = min(admitted(self._rule, self._server), key=lambda a: ":" in a) if self._pinned else self._server.host
        return f"[{host}]" if ":" in host else host

    @property
    def subject(self) -> str | None:
        renamed = self.host.strip("[]") != self._server.host
        return self._subject or (f"host@{self._server.host}" if renamed else None)

    @property
    def _session(self) -> globus.FtpSession:
        return globus.session(self.subject, self._user, self._server.password)

    def url(self, place: Location) -> str:
        if "\r" in place.path or "\n" in place.path:
            raise StagingError(f"GridFTP cannot carry the line break in {place}")
        login = ":".join(quote(os.fsencode(text), safe="") for text in (self._user, self._server.password) if text)
        return f"gsiftp://{f'{login}@' if self._user else ''}{self.host}:{self._server.port}{_quoted(place)}"

    def look(self, place: Location) -> TreeEntry | None:
        try:
            return _parsed(self._session.facts(self.url(place)))[1]
        except StagingError as error:
            if _MISSING.search(str(error)):
                return None
            raise

    def children(self, place: Location) -> list[tuple[str, TreeEntry]]:
        found = dict(map(_parsed, self._session.listing(self.url(place))))
        names = sorted(found.keys() - {".", "..", ""})
        if any("/" in name or "\0" in name for name in names):
            raise StagingError(f"the server lists a name in {place} that is not a file's")
        return [(name, found[name]) for name in names]

    def make_folder(self, place: Location, mode: int | None = None) -> None:
        try:
            self._command("mkdir", place)
        except StagingError:
            if not ((node := self.look(place)) and node.folder):
                raise
        else:
            if mode is not None and not mode & 0o077:  # chmod clears set-group-id, so shared folders are left alone
                with contextlib.suppress(StagingError):
                    self.set_mode(place, mode)

    def set_mode(self, place: Location, mode: int) -> None:
        self._command("chmod", place, mode)

    def rename(self, old: Location, new: Location) -> None:
        self._command("move", old, self.url(new))

    def set_aside(self, place: Location, backup: Location) -> None:
        self.rename(place, backup)

    def remove(self, place: Location) -> None:
        # All is listed before any file goes, since a server does not list a link whose target is gone.
        for command, deleted in list(self._removals(place)):
            try:
                self._command(command, deleted)
            except StagingError:
                if self.look(deleted):
                    raise

    def remove_empty(self, place: Location) -> None:
        if self.look(place) and not self.children(place):
            self._command("rmdir", place)

    def holds_home(self, place: Location) -> bool:
        """Whether this is the user's home on the server, or a folder above it."""
        node = self.look(place)
        if not (node and node.folder and node.identity) or self._is_link(place):
            return False
        above, seen = Location("gsiftp", "/~"), set()
        with contextlib.suppress(StagingError):  # a server that does not show the home does not delete it either
            while (home := self.look(above)) and home.identity not in seen:
                seen.add(home.identity)
                above = above.child("..")
        return node.identity in seen

    def _removals(self, place: Location) -> Iterator[tuple[str, Location]]:
        try:
            self._command("delete", place)  # first, since it takes a link to a folder and leaves the folder
        except StagingError as error:
            node = self.look(place)
            if node is None:
                return
            if error.passing or not node.folder or self._is_link(place):
                raise
            for name, child in self.children(place):
                yield from self._removals(place.child(name)) if child.folder else [("delete", place.child(name))]
            yield "rmdir", place

    def _is_link(self, place: Location) -> bool:
        return "slink" in self._session.facts(self.url(place)).strip().partition(" ")[0].lower()

    def _command(self, name: str, place: Location, *more: str | int) -> None:
        self._session.command(name, self.url(place), *more)


def copy(
    pairs: Sequence[tuple[Location, Location]],
    source: GridTree | None,
    destination: GridTree | None,
    options: TransferOptions,
) -> None:
    """Copy files between two servers, where None is this host."""
    argv = ["globus-url-copy", "-stall-timeout", str(globus.STALL_SECONDS), "-f", "/dev/stdin"]
    for flag, value in (
        ("-block-size", options.block_size),
        ("-tcp-buffer-size", options.tcp_buffer_size),
        # Even one stream would choose a mode in which the server connects to us, which firewalls stop.
        ("-parallel", options.parallel_streams != 1 and options.parallel_streams),
        ("-source-subject", source and source.subject),
        ("-dest-subject", destination and destination.subject),
    ):
        if value:
            argv += [flag, str(value)]
    for flag, wanted in (
        ("-ascii", options.binary is False),
        ("-notpt", options.notpt),
        ("-nodcau", options.dcau is False),
        ("-ipv6", any(tree and ":" in tree.host for tree in (source, destination))),
    ):
        if wanted:
            argv.append(flag)
    lines = "".join(f"{_url(source, old)} {_url(destination, new)}\n" for old, new in pairs)
    try:
        # It inherits the worker's line to the agent, which so learns when the last of them is dead.
        done = subprocess.run(argv, input=lines.encode(), capture_output=True, close_fds=False)
    except FileNotFoundError:
        raise StagingError("gsiftp: needs globus-url-copy on the service's host") from None
    if done.returncode:
        raise globus.failure(os.fsdecode(done.stderr) or f"globus-url-copy was aborted with status {done.returncode}")


def _url(tree: GridTree | None, place: Location) -> str:
    return tree.url(place) if tree else f"file://{_quoted(place)}"


def _quoted(place: Location) -> str:
    """This also keeps globus-url-copy from taking `*`, `?` and `[` for a pattern."""
    return quote(os.fsencode(place.path))


def _parsed(line: str) -> tuple[str, TreeEntry]:
    """A line of RFC 3659: `fact=value;fact=value; name`."""
    written, _, name = line.lstrip(" ").partition("; ")
    facts = {key.lower(): value for key, _, value in (fact.partition("=") for fact in written.split(";"))}
    kind, mode = facts.get("type", "").lower(), facts.get("unix.mode", "")
    node = TreeEntry(
        kind in {"dir", "cdir", "pdir"},
        int(mode, 8) & 0o777 if re.fullmatch("[0-7]+", mode) else None,
        facts.get("unique"),
        int(size) if re.fullmatch("[0-9]+", size := facts.get("size", "")) else None,
        f"{size} {facts['modify']}" if "modify" in facts else None,
    )
    return "." if kind in {"cdir", "pdir"} else name, node
