"""JSDL's `DataStaging`.

A relative `FileName` is in the working directory. If the file names none, JSDL leaves it to the service, and those who
write such files count on a new one. So the job gets a workspace, and the files in its owner's home are left alone.
"""

import posixpath
from collections.abc import Callable
from typing import NamedTuple

from wsgram.formats.draft import Draft
from wsgram.formats.jsdl.names import PATHS
from wsgram.formats.report import Report, quoted
from wsgram.formats.transfers import Transfers, is_absolute
from wsgram.wire import dom
from wsgram.wire.dom import Element, local_name

# The specification's text and its schema spell this differently.
_FILE_SYSTEM_NAMES = ("FilesystemName", "FileSystemName")
_PARTS = ("FileName", *_FILE_SYSTEM_NAMES, "CreationFlag", "DeleteOnTermination", "Source", "Target")
_FLAGS = ("overwrite", "dontOverwrite", "append")
_OWN = "the job's own directory"
#: Gives the path that a name has on a file system, if one is named.
Mounted = Callable[[Element, str | None, str], str]


class _File(NamedTuple):
    node: Element
    parts: dict[str, Element]
    path: str
    deleted: bool


def names_no_directory(directory: str | None) -> bool:
    return posixpath.normpath(directory or "") == "."


def read_staging(nodes: list[Element], draft: Draft, mounted: Mounted) -> None:
    """The application must have been read."""
    report, transfers = draft.report, Transfers(draft)
    draft.values |= report.placement
    files = [file for node in nodes if (file := _file(node, report, mounted))]
    own = names_no_directory(draft.values.get("directory")) and not all(is_absolute(file.path) for file in files)
    if own:
        draft.values["workspace"] = True
        _review_application(files, draft)
    brought: set[str] = set()
    for file in files:
        node, parts, path, deleted = file
        inside = own and not is_absolute(path)
        if inside and _climbs(path):
            report.error(parts["FileName"], f"<FileName> {quoted(path)} leads out of {_OWN}; give a <FilesystemName>")
        _review_flag(file, inside and posixpath.normpath(path) not in brought, report)
        if "Source" in parts:
            brought.add(posixpath.normpath(path))
            if uri := _uri(parts["Source"], report):
                transfers.bring(uri[0], path, node, uri[1])
        if "Target" in parts and (uri := _uri(parts["Target"], report)):
            transfers.send(path, uri[0], node, uri[1])
        if deleted:
            transfers.delete(path, node)
    transfers.finish()


def _file(node: Element, report: Report, mounted: Mounted) -> _File | None:
    parts = dict(report.children(node, _PARTS))
    name = report.text(parts["FileName"]).strip() if "FileName" in parts else ""
    if not name:
        report.error(node, "<DataStaging> needs a <FileName>")
        return None
    file_system = next((report.text(parts[key]).strip() for key in _FILE_SYSTEM_NAMES if key in parts), None)
    deleted = bool("DeleteOnTermination" in parts and report.value(parts["DeleteOnTermination"], dom.boolean))
    if deleted and file_system and names_no_directory(name.lstrip("/")):
        report.error(parts["FileName"], f"<DeleteOnTermination> would delete all of {quoted(file_system)}; name a file")
    return _File(node, parts, mounted(node, file_system, name), deleted)


def _review_flag(file: _File, is_new: bool, report: Report) -> None:
    """A transfer always overwrites, which comes to the same as the other two flags only where there is no file yet."""
    replaces = "Target" in file.parts or ("Source" in file.parts and not is_new)
    if (flag := file.parts.get("CreationFlag")) is not None:
        choice = report.choice(flag, "<CreationFlag>", report.text(flag).strip(), _FLAGS)
        if replaces and choice not in {"overwrite", None}:
            report.error(flag, f'<CreationFlag> "{choice}" is not supported here; a transfer always overwrites')
    elif replaces:
        report.warn(file.node, '<DataStaging> has no <CreationFlag>, which is taken for "overwrite"')


def _review_application(files: list[_File], draft: Draft) -> None:
    """Its relative paths are in a directory that starts empty, and that goes with the job."""
    for element, field in PATHS.items():
        path, place = draft.values.get(field), draft.where(field)
        if not path or is_absolute(path) or field == "directory" or (field == "executable" and "/" not in path):
            continue
        outward, named = field in {"stdout", "stderr"}, f"<{element}> {quoted(path)}"
        holders = [file for file in files if _holds(file.path, path)]
        staged = any("Target" in file.parts or file.deleted if outward else "Source" in file.parts for file in holders)
        if _climbs(path):
            draft.report.error(place, f"{named} leads out of {_OWN}; give it a filesystemName")
        elif outward and not staged:
            advice = 'get it with `wsgram fetch`, or give it a <Target> or filesystemName="HOME"'
            draft.report.warn(place, f"{named} stays in {_OWN}, which is removed with the job; {advice}")
        elif not staged:
            advice = 'give it a <Source>, or filesystemName="HOME"'
            draft.report.warn(place, f"{named} is looked for in {_OWN}, and nothing stages it there; {advice}")


def _holds(folder: str, path: str) -> bool:
    folder = posixpath.normpath(folder)
    return folder == "." or f"{posixpath.normpath(path)}/".startswith(f"{folder}/")


def _climbs(path: str) -> bool:
    return posixpath.normpath(path).partition("/")[0] == ".."


def _uri(node: Element, report: Report) -> tuple[str, Element] | None:
    part = dict(report.children(node, ("URI",))).get("URI")
    if part is None or not (url := report.text(part).strip()):
        report.error(node, f"<{local_name(node)}> needs a <URI>")
        return None
    return url, part
