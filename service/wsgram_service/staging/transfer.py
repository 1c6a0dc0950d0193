"""One entry of a request. A copy is put together in a hidden folder beside its target, and then renamed into place."""

import hashlib
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from wsgram.model.staging import Transfer, TransferOptions
from wsgram_service.staging import gridftp, local
from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.gridftp import GridTree
from wsgram_service.staging.order import Order
from wsgram_service.staging.tree import Node, Tree, walk
from wsgram_service.staging.urls import Location, parse
from wsgram_service.staging.web import Web

Note = Callable[[dict[str, Any]], None]
_Nodes = Mapping[str, Node]


def delete(order: Order, url: str, options: TransferOptions) -> None:
    place = parse(url)
    if place.web:
        Web(order).remove(place)
        return
    tree = _tree(order, place, options, None)
    if tree.holds_home(place) if isinstance(tree, GridTree) else local.holds_home(place):
        raise StagingError("the home folder and the folders above it are never deleted")
    tree.remove(place)


class Copy:
    """One try at entry `index`, or the tidying after one. `note` adds to `facts`."""

    def __init__(
        self, order: Order, index: int, entry: Transfer, options: TransferOptions, facts: Mapping[str, Any], note: Note
    ) -> None:
        self._order, self._index, self._options, self._facts, self._note = order, index, options, facts, note
        self._undoable = bool(order.staging and order.staging.all_or_none)
        self._source, self._destination = parse(entry.source), parse(entry.destination)
        self._from = _tree(order, self._source, options, options.source_subject_name)
        self._to = _tree(order, self._destination, options, options.destination_subject_name)
        self._relay = Location("file", f"{order.spool}/{order.element}-{index}")

    def run(self) -> None:
        """Copy, and leave the last step of tidying to `sweep`."""
        source, destination = self._source, self._destination
        nodes = {"": Node(folder=False)} if source.web else self._listed()
        # A file goes into a folder under its own name, as does a folder that was written like a file.
        into = destination.folder and not source.folder
        if not (into or nodes[""].folder or destination.web):
            into = bool((there := self._to.look(destination)) and there.folder)
        if into and ("/" in source.name or source.name in {".", ".."}):
            raise StagingError(f"{destination} is a folder, and the source has no name that a file can take")
        target = destination.child(source.name) if into else destination
        if (source.web or destination.web) and not (source.local or destination.local):
            self._note({f"relay.{self._index}": True})
            self._fill(source, self._relay, nodes)
            source = self._relay
        if destination.web:
            self._upload(source, target, nodes)
        else:
            self._place(source, replace(target, path=os.path.realpath(target.path)) if target.local else target, nodes)

    def sweep(self) -> None:
        """Remove what is unfinished."""
        if self._facts.get(f"relay.{self._index}"):
            local.LocalTree().remove(self._relay)
        if path := self._facts.get(f"partial.{self._index}"):
            self._to.remove(self._at(path))

    def undo(self) -> None:
        """For allOrNone: remove what was copied, and put back what that replaced."""
        for kind, path in reversed(self._changes):
            place = self._at(path)
            if kind == "folder":
                self._to.remove_empty(place)
            elif kind == "new":
                (Web(self._order) if place.web else self._to).remove(place)
            elif self._to.look(backup := self._backup(place)):
                self._to.rename(backup, place)
                self._to.remove(backup)  # renaming does nothing if both are names of one file
        if self._changes:
            self._note({f"undo.{self._index}": []})

    def confirm(self) -> None:
        """For allOrNone, once every entry has worked: drop what was replaced."""
        for kind, path in self._changes:
            if kind == "replaced":
                self._to.remove(self._backup(self._at(path)))

    @property
    def _changes(self) -> list[list[str]]:
        return list(self._facts.get(f"undo.{self._index}", ()))

    def _at(self, path: str) -> Location:
        return replace(self._destination, path=path, folder=False)

    def _backup(self, place: Location) -> Location:
        digest = hashlib.sha256(os.fsencode(f"{self._relay.path}\0{place.name}")).hexdigest()
        return place.parent.child(f".wsgram-{digest[:16]}.old")

    def _listed(self) -> _Nodes:
        node = self._from.look(self._source)
        if node is None:
            raise StagingError(f"{self._source}: No such file or directory")
        if self._source.folder and not node.folder:
            raise StagingError(f"{self._source} is a file; remove the / at the end of its URL")
        return walk(self._from, self._source, node)

    def _fill(self, source: Location, copy: Location, nodes: _Nodes) -> None:
        """Write the files under `copy`, which nobody is looking at yet."""
        tree = local.LocalTree() if copy.local else self._to
        pairs = []
        for path, node in nodes.items():
            if node.folder:
                tree.make_folder(copy.child(path), _folder_mode(node))
            else:
                pairs.append((source.child(path), copy.child(path)))
        if source.web:
            Web(self._order).get(source, copy.path)
        elif source.local and copy.local:
            for old, new in pairs:
                shutil.copyfile(old.path, new.path)
        elif pairs:
            gridftp.copy(pairs, _server(self._from, source), _server(self._to, copy), self._options)

    def _upload(self, source: Location, target: Location, nodes: _Nodes) -> None:
        web, sent = Web(self._order), []
        try:
            for path, node in nodes.items():
                if node.folder:
                    web.make_folder(target.child(path))
                else:
                    web.put(source.child(path).path, target.child(path))
                    sent.append(["new", target.child(path).path])
        finally:
            if self._undoable:
                self._note({f"undo.{self._index}": sent})

    def _place(self, source: Location, target: Location, nodes: _Nodes) -> None:
        parents, there = self._survey(target, nodes)
        beside = target if nodes[""].folder and there else (parents[0] if parents else target).parent
        partial = beside.child(f".wsgram-{os.urandom(8).hex()}.part")
        self._note({f"partial.{self._index}": partial.path})
        self._to.make_folder(partial, 0o700)
        copy = partial.child("copy")
        self._fill(source, copy, nodes)
        for path, node in nodes.items():
            if copy.local:
                local.sync(copy.child(path).path)
            if not node.folder:
                self._set_mode(copy.child(path), target.child(path), node, there.get(path))
        if self._undoable:
            changes = [["folder", parent.path] for parent in parents] + [
                ["folder" if node.folder else "replaced" if path in there else "new", target.child(path).path]
                for path, node in nodes.items()
                if not (node.folder and path in there)
            ]
            self._note({f"undo.{self._index}": changes})
        for parent in parents:
            self._to.make_folder(parent)
        self._commit(copy, target, nodes, there)
        if target.local:
            merged = [target.child(path) for path, node in there.items() if node.folder]
            for folder in (*(place.parent for place in (*parents, target)), *merged):
                local.sync(folder.path)

    def _survey(self, target: Location, nodes: _Nodes) -> tuple[list[Location], _Nodes]:
        """The folders that are missing above the target, outermost first, and which of `nodes` it has already."""
        there: dict[str, Node] = {}
        for path, node in nodes.items():
            if (not path or path.rpartition("/")[0] in there) and (old := self._to.look(target.child(path))):
                if old.folder != node.folder:
                    kinds = ("folder", "file") if old.folder else ("file", "folder")
                    raise StagingError(f"{target.child(path)} is a {kinds[0]}, and a {kinds[1]} cannot replace it")
                there[path] = old
        parents: list[Location] = []
        parent = target.parent
        while not there and parent.path != "/":
            if above := self._to.look(parent):
                if not above.folder:
                    raise StagingError(f"{parent} is a file, where a folder is needed")
                break
            parents.insert(0, parent)
            parent = parent.parent
        return parents, there

    def _set_mode(self, copy: Location, target: Location, node: Node, old: Node | None) -> None:
        mode = old.mode if node.mode is None and old else node.mode
        executable = self._order.executable
        if executable and os.path.realpath(executable) == os.path.realpath(target.path):
            mode = 0o700 if mode is None else mode | 0o500
        try:
            if mode is not None:
                self._to.set_mode(copy, mode)
        except (OSError, StagingError):
            if self._options.ignore_file_perm_err is False:  # by default it is no error: some stores have no modes
                raise

    def _commit(self, copy: Location, target: Location, nodes: _Nodes, there: _Nodes) -> None:
        if nodes[""].folder and not there:
            try:
                self._to.rename(copy, target)
                return
            except (OSError, StagingError):
                if not self._to.look(target):  # or else another job has made it meanwhile
                    raise
        for path, node in nodes.items():
            place = target.child(path)
            if node.folder:
                self._to.make_folder(place, _folder_mode(node))
                continue
            if self._undoable and path in there:
                self._to.set_aside(place, self._backup(place))
            self._to.rename(copy.child(path), place)


def _folder_mode(node: Node) -> int | None:
    return None if node.mode is None else node.mode | 0o700


def _tree(order: Order, place: Location, options: TransferOptions, subject: str | None) -> Tree:
    if place.grid:
        return GridTree(place, order.network, subject or options.subject_name, options.user_name)
    return local.LocalTree()


def _server(tree: Tree, place: Location) -> GridTree | None:
    return tree if place.grid and isinstance(tree, GridTree) else None
