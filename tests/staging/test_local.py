"""`file:` on both sides."""

import os

import pytest

from tests.support.file_servers import contents, lay_out
from tests.support.staging import task, transfers
from wsgram.model.faults import FaultKind
from wsgram_service.tasks.messages import Step

TREE = {"a": "1", "sub/b c": "2", "sub/ü*?#": "3", "empty/": ""}


@pytest.mark.parametrize("concurrency", [None, 4])
def test_files_and_folders_are_copied_in_the_order_of_the_file(stager, home, concurrency):
    lay_out(home, {"none/": "", "birds": "wren"})
    lay_out(home / "tree", TREE)
    fault = stager.copy(
        (f"{home}/none/", f"{home}/out//deep/run"),
        (f"{home}/birds", f"{home}/out/deep/run"),
        (f"{home}/out/deep/run/birds", f"{home}/out/made/"),
        (f"{home}/tree/", f"{home}/out/whole/"),
        (f"{home}/tree", f"{home}/out/made/"),
        (f"{home}/tree/sub/b%20c", f"{home}/out/100%"),
        concurrency=concurrency,
    )
    assert fault is None
    assert contents(home / "out") == {
        "deep/run/birds": "wren",
        "made/birds": "wren",
        "100%": "2",
        **{f"{folder}/{name}": text for folder in ("whole", "made/tree") for name, text in TREE.items()},
    }


def test_a_folder_is_merged_into_one_that_is_there_even_inside_itself(stager, home):
    lay_out(home, {"a": "new", "link": "->a", "copy/a": "old", "copy/other": "kept"})
    assert stager.copy((f"{home}/", f"{home}/copy/")) is None
    assert contents(home / "copy") == {
        "a": "new",
        "link": "new",
        "other": "kept",
        "copy/a": "old",
        "copy/other": "kept",
    }


def test_only_the_executable_becomes_runnable(stager, home):
    lay_out(home, {"in/tally": "", "in/data": "", "in/tool": ""})
    for name, mode in {"tally": 0o640, "data": 0o600, "tool": 0o4755}.items():
        (home / "in" / name).chmod(mode)
    request = transfers((f"{home}/in/", f"{home}/run/"))
    assert stager.run(task(Step.STAGE_IN, request, executable="./tally", directory=f"{home}/run")) is None
    modes = {path.name: path.stat().st_mode & 0o7777 for path in (home / "run").iterdir()}
    assert modes == {"tally": 0o740, "data": 0o600, "tool": 0o755}
    assert (home / "in/tally").stat().st_mode & 0o777 == 0o640


def test_stage_in_stops_at_a_failure_and_stage_out_goes_on(stager, home):
    lay_out(home, {"a": "1"})
    pairs = [(home / "gone", home / "new/x"), (home / "a", home / "b"), (home / "lost", home / "y")]
    fault = stager.copy(*pairs)
    assert (fault.kind, fault.attribute) == (FaultKind.STAGING, "fileStageIn")
    assert (fault.source, fault.destination) == (f"file://{home}/gone", f"file://{home}/new/x")
    assert f"{fault.source} to {fault.destination}: {home}/gone: No such file" in fault.description
    assert contents(home) == {"a": "1"}
    fault = stager.copy(*pairs, step=Step.STAGE_OUT)
    assert f"{home}/gone: No such" in fault.description
    assert f"{home}/lost: No such" in fault.description
    assert contents(home) == {"a": "1", "b": "1"}


def test_all_or_none_puts_everything_back(stager, home):
    before = {"in/a": "new", "in/sub/b": "new", "out/a": "old", "out/mine": "kept", "second": "second"}
    lay_out(home, before)
    pairs = [(f"{home}/in/", f"{home}/out/"), (home / "second", home / "out/a"), (f"{home}/in/", home / "far/away")]
    assert "No such file" in stager.copy(*pairs, (home / "gone", home / "x"), all_or_none=True).description
    assert contents(home) == before
    assert stager.copy(*pairs, all_or_none=True) is None
    assert contents(home / "out") == {"a": "second", "mine": "kept", "sub/b": "new"}


@pytest.mark.parametrize(
    ("entries", "source", "destination", "cause"),
    [
        ({"in/a": "1", "in/z": "->nowhere"}, "in/", "out/", "in/z: No such file"),
        ({"in/a": "1", "in/z": "->."}, "in/", "out/", "in/z leads back to a folder"),
        ({"in/a": "1", "in/z": "2", "out/z/": ""}, "in/", "out/", "out/z is a folder, and a file cannot"),
        ({"a": "1", "b": "2"}, "a", "b/c/d", "b is a file, where a folder is needed"),
        ({"a": "1"}, "a/", "b/", "a is a file; remove the /"),
    ],
)
def test_a_copy_that_cannot_be_whole_changes_nothing(stager, home, entries, source, destination, cause):
    lay_out(home, entries)
    assert cause in stager.copy((f"{home}/{source}", f"{home}/{destination}")).description
    assert contents(home) == entries


def test_a_pipe_is_neither_read_nor_replaced(stager, home):
    os.mkfifo(home / "pipe")
    (home / "a").touch()
    for pair in ((home / "pipe", home / "b"), (home / "a", home / "pipe")):
        assert "neither a plain file nor a folder" in stager.copy(pair).description
    assert (home / "pipe").is_fifo()


def test_deletion_follows_no_link_and_minds_no_missing_file(stager, home):
    lay_out(home, {"keep/a": "1", "run/sub/b": "2", "run/link": "->../keep", "link": "->keep", "file": "3"})
    (home / "run/sub").chmod(0o500)
    assert stager.delete(f"{home}/run/", f"{home}/link/./", home / "file", home / "gone", home / "keep/a/x") is None
    assert contents(home) == {"keep/a": "1"}


def test_the_home_is_never_deleted(stager, home):
    lay_out(home, {"a": "1", "up": "->..", "junk": ""})
    fault = stager.delete(f"{home}//", f"{home}/./", home.parent, home / "up" / home.name, home / "junk")
    assert fault.description.count("never deleted") == 4
    assert contents(home) == {"a": "1", "up": "->.."}
