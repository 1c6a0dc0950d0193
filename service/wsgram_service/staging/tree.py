"""What the local file system and a GridFTP server have in common: folders that can be listed, and renaming."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Protocol

from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.urls import Location

_MAX_DEPTH = 200
#: The names of what any job's transfers have under way.
UNFINISHED = re.compile(r"\.wsgram-[0-9a-f]{16}\.(part|old)")


@dataclass(frozen=True, slots=True)
class TreeEntry:
    """A file or a folder, seen through any link."""

    folder: bool
    mode: int | None = None
    identity: Hashable = None  # equal for two names of one folder, if the server tells
    size: int | None = None
    stamp: str | None = None  # stays when a file is renamed, and changes when it is written or replaced


class Tree(Protocol):
    """Each method raises StagingError or OSError."""

    def look(self, place: Location) -> TreeEntry | None:
        """None if there is nothing."""

    def children(self, place: Location) -> list[tuple[str, TreeEntry]]: ...

    def make_folder(self, place: Location, mode: int | None = None) -> None:
        """No error if it is there."""

    def set_mode(self, place: Location, mode: int) -> None: ...

    def rename(self, old: Location, new: Location) -> None:
        """Replaces a file."""

    def set_aside(self, place: Location, backup: Location) -> None:
        """Give a file that is about to be replaced the name `backup`."""

    def remove(self, place: Location) -> None:
        """With all that is in it, following no link. No error if there is nothing."""

    def remove_empty(self, place: Location) -> None:
        """Remove a folder, unless something is in it."""


def walk(tree: Tree, top: Location, node: TreeEntry) -> dict[str, TreeEntry]:
    """Everything under `top` by its relative path, each folder before its contents. `top` itself is the empty path."""

    def below(path: str, node: TreeEntry, above: tuple[Hashable, ...]) -> Iterator[tuple[str, TreeEntry]]:
        yield path, node
        if node.folder:
            if (node.identity and node.identity in above) or len(above) == _MAX_DEPTH:
                raise StagingError(f"{top.child(path)} leads back to a folder that holds it")
            for name, child in tree.children(top.child(path)):
                if not UNFINISHED.fullmatch(name):
                    yield from below(f"{path}/{name}" if path else name, child, (*above, node.identity))

    return dict(below("", node, ()))
