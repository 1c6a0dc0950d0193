"""Ways in which staging could destroy a file, or pass a part for the whole."""

import asyncio
import os
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.file_servers import answer, contents, lay_out, raw
from tests.support.staging import Stager, purge, task, transfers, until, url
from wsgram.model.faults import Cause
from wsgram.model.staging import CleanUp, Deletion
from wsgram.model.states import State
from wsgram_service.staging import supervisor as runner_module
from wsgram_service.staging.web import _wait_seconds
from wsgram_service.tasks.messages import Output, Step


def deleting(*places):
    return CleanUp(tuple(Deletion(url(place)) for place in places))


def cleaning(one, **fields):
    return replace(one, step=Step.CLEAN_UP, **fields)


@pytest.mark.parametrize(
    "reply",
    [
        b"HTTP/1.1 200 OK\r\n",
        b"HTTP/1.1 200 OK\r\nServer: x\r\nContent-Le",
        b"HTTP/1.1 200 OK\r\nContent-Length: 8, 8\r\n\r\nhalf",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n",
        b"HTTP/1.1 204 No Content\r\n\r\n",
    ],
)
def test_a_reply_that_is_not_whole_leaves_the_good_file(stager, home, web, reply):
    web.scripts["a"] = [raw(reply)]
    lay_out(home, {"a": "good"})
    assert stager.copy((f"{web.url}/a", home / "a"), max_attempts=1)
    assert contents(home) == {"a": "good"}


def test_what_is_really_empty_is_copied(stager, home, web):
    web.scripts["a"] = [raw(b"HTTP/1.0 200 OK\r\n\r\n")]
    lay_out(home, {"none/": "", "zero": ""})
    pairs = (f"{web.url}/a", f"{home}/out/"), (home / "none", f"{home}/out/"), (home / "zero", f"{home}/out/")
    assert stager.copy(*pairs, step=Step.STAGE_OUT) is None
    assert contents(home / "out") == {"a": "", "none/": "", "zero": ""}


@pytest.mark.parametrize(
    ("after", "seconds"),
    [
        ("Sun, 06 Nov 1994 08:49:44 GMT", 7),
        ("Sunday, 06-Nov-94 08:49:44 GMT", 7),
        ("Sun Nov  6 08:49:44 1994", 7),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("Sun, 06 Nov 99999999999 08:00:00 GMT", 0),
        ("soon", 0),
        ("12", 12),
    ],
)
def test_retry_after_is_read_by_the_servers_clock(after, seconds):
    class Reply:
        getheader = {"Retry-After": after, "Date": "Sun, 06 Nov 1994 08:49:37 GMT"}.get

    assert _wait_seconds(Reply) == seconds


def test_retry_after_as_a_date_is_obeyed(stager, home, web):
    times = []

    def busy(handler):
        times.append(int(time.time()) + 3)
        handler.reply(503, Retry_After=handler.date_time_string(times[0]))

    web.scripts["a"] = [busy, lambda handler: (times.append(time.time()), handler.reply(200))]
    assert stager.copy((f"{web.url}/a", home / "a")) is None
    assert times[1] >= times[0]


@pytest.mark.parametrize("pair", [("run/a", "run/a"), ("run/a", "link/"), ("run/", "link/"), ("run/a", "alias")])
def test_a_file_is_no_copy_of_itself(stager, home, pair):
    entries = {"run/a": "1", "link": "->run", "alias": "->run/a"}
    inode = (lay_out(home, entries) / "run/a").stat().st_ino
    request = transfers(tuple(f"{home}/{name}" for name in pair))
    assert stager.run(task(Step.STAGE_OUT, request)) is None
    assert (
        "would delete its only copy"
        in stager.run(task(Step.STAGE_OUT, request, clean_up=deleting(home / "run"))).description
    )
    assert (contents(home), (home / "run/a").stat().st_ino) == (entries, inode)


def test_nor_by_way_of_a_server_that_shares_the_file_system(tmp_path, home, grid):
    folder = lay_out(grid.data / "same", {"a": "1"})
    stager = Stager(tmp_path / "spool", grid.proxy, trusted_cas=grid.cas)
    folder.chmod(0o777)
    one = task(Step.STAGE_IN, transfers((f"{grid.url}/same/a", folder / "a")), clean_up=deleting(folder / "a"))
    assert "would delete its only copy" in stager.run(one).description
    assert stager.run(cleaning(one)) is None
    assert contents(folder) == {"a": "1"}


@pytest.mark.parametrize(("all_or_none", "left"), [(False, {}), (True, {"first": "mine"})])
def test_clean_up_leaves_what_was_never_staged_in(stager, home, all_or_none, left):
    kept = {"a": "1", "second": "mine", "moved": "mine"}
    lay_out(home, kept | {"first": "mine", "junk": "x"})
    pairs = [("a", "first"), ("a", "run/a"), ("gone", "second"), ("moved", "run/")]
    request = transfers(*((f"{home}/{old}", f"{home}/{new}") for old, new in pairs), all_or_none=all_or_none)
    doomed = deleting(*(home / name for name in ("first", "second", "moved", "run", "junk")))
    one = task(Step.STAGE_IN, request, clean_up=doomed)
    assert "No such file" in stager.run(one).description
    assert stager.run(cleaning(one)) is None
    assert contents(home) == kept | left


@pytest.mark.parametrize("fields", [{}, {"hold_state": State.STAGE_IN}, {"awaits_upload": True}])
def test_also_if_stage_in_never_began(stager, home, fields):
    if fields:
        stager.folder("job")
    lay_out(home, {"a": "1", "b": "mine"})
    one = task(Step.STAGE_IN, transfers((home / "a", home / "b")), clean_up=deleting(home / "b"), **fields)
    assert (stager.run(cleaning(one)), contents(home)) == (None, {"a": "1", "b": "mine"})
    assert (stager.run(one), stager.run(cleaning(one)), contents(home)) == (None, None, {"a": "1"})


def test_what_the_first_release_staged_in_is_cleaned_up(stager, home):
    lay_out(home, {"a": "1", "b": "1"})
    stager.folder("job")
    one = task(Step.STAGE_IN, transfers((home / "a", home / "b")), clean_up=deleting(home / "b"))
    assert (stager.run(cleaning(one)), contents(home)) == (None, {"a": "1"})


def test_clean_up_of_a_failed_job_leaves_results_until_they_are_staged_out(stager, home):
    lay_out(home, {"run/result": "42", "log/out": "text", "unused/": ""})
    request = transfers(*((home / name, f"{home}/far/") for name in ("run/result", "log/out", "unused")))
    one = task(Step.STAGE_OUT, request, clean_up=deleting(home / "run", home / "log", home / "unused"))
    failed = cleaning(one, keep_stdout=Output(f"{home}/log/out"))
    assert (stager.run(failed), contents(home)) == (None, {"run/result": "42"})
    lay_out(home, {"log/out": "text", "unused/": ""})
    assert (stager.run(one), stager.run(failed)) == (None, None)
    assert contents(home) == {"far/result": "42", "far/out": "text", "far/unused/": ""}


def test_a_rollback_leaves_what_another_job_has_written_since(stager, home, web):
    lay_out(home, {"a": "ours", "out/old": "before"})
    web.scripts["b"] = [web.stall]
    pairs = (home / "a", home / "out/new"), (home / "a", home / "out/old"), (f"{web.url}/b", home / "b")

    async def overtake(runner):
        await until(web.stalled.is_set)
        for name in ("new", "old"):
            (lay_out(home, {"theirs": "theirs"}) / "theirs").replace(home / "out" / name)
        runner.cancel("job")

    fault = stager.run(task(Step.STAGE_OUT, transfers(*pairs, all_or_none=True)), overtake)
    (backup,) = (home / "out").glob(".wsgram-*.old")
    assert contents(home / "out") == {"new": "theirs", "old": "theirs", backup.name: "before"}
    assert f"is kept as {backup}" in fault.description


def test_a_cancel_after_the_old_files_are_dropped_undoes_nothing(stager, home):
    lay_out(home, {"a": "new", "out/old": "before"})
    request = transfers((home / "a", home / "out/new"), (home / "a", home / "out/old"), all_or_none=True)
    note = stager.note

    async def cancel_at_the_end(runner):
        async def noting(one, facts):
            await note(one, facts)
            if "finished" in facts:
                runner.cancel("job")

        stager.note = noting

    assert stager.run(task(Step.STAGE_OUT, request), cancel_at_the_end).cause is Cause.CANCELLED
    assert contents(home / "out") == {"new": "new", "old": "new"}


def test_tasks_that_share_a_target_leave_it_whole(stager, home):
    lay_out(home, {f"{job}/{name}": job * 1000 for job in "abcd" for name in ("same", job)})
    tasks = [task(Step.STAGE_OUT, transfers((f"{home}/{job}/", f"{home}/out/deep/")), job) for job in "abcd"]

    async def crowd(runner):
        runner.start(tasks[1:], False)
        await until(lambda: len(stager.ended) == len(tasks))

    stager.run(tasks[0], crowd)
    found = contents(home / "out/deep")
    assert [report.fault for report in stager.ended] == [None] * 4
    assert found.pop("same") in found.values()
    assert found == {job: job * 1000 for job in "abcd"}


@pytest.mark.parametrize("way", ["file", "http", pytest.param("gsiftp", marks=pytest.mark.long)])
def test_a_full_disk_is_named_and_leaves_the_good_file(request, tmp_path, home, web, mount, way):
    grid = request.getfixturevalue("grid") if way == "gsiftp" else None
    stager = Stager(tmp_path / "spool", grid and grid.proxy, trusted_cas=grid and grid.cas)
    lay_out(grid.data if grid else web.root, {"big": "x" * 2**19})
    disk = lay_out(mount(grid.data / "disk" if grid else tmp_path / "disk"), {"big": "good"})
    pairs = [({"file": web.root, "http": web.url, "gsiftp": grid and grid.url}[way], disk)]
    for source, destination in pairs + ([(grid.data, f"{grid.url}/disk")] if grid else []):
        assert "No space left" in stager.copy((f"{source}/big", f"{destination}/big"), max_attempts=1).description
        assert contents(disk) == {"big": "good"}


@pytest.mark.long
def test_a_stall_of_the_agent_does_not_count_against_finish_by(stager, home):
    lay_out(home, {"a": "1"})
    finish_by = datetime.now(UTC) + timedelta(seconds=10)

    async def stall(_runner):
        await until(lambda: stager.reports)
        time.sleep(10.2)

    assert stager.run(task(Step.STAGE_OUT, transfers((home / "a", home / "b"), finish_by=finish_by)), stall) is None
    assert contents(home) == {"a": "1", "b": "1"}


def test_transfers_that_were_done_in_time_are_concluded_by_a_late_agent(stager, home):
    lay_out(home, {"a": "new", "b": "old"})
    request = transfers((home / "a", home / "b"), all_or_none=True)
    assert stager.run(task(Step.STAGE_OUT, request)) is None
    facts = {name: value for name, value in stager.facts.items() if name not in ("committed", "finished")}
    late = task(Step.STAGE_OUT, replace(request, finish_by=datetime(2005, 4, 29, tzinfo=UTC)))
    assert (stager.run(late, facts=facts), "finished" in stager.facts) == (None, True)


@pytest.mark.parametrize(("umask", "modes"), [(None, [0o755, 0o644]), (0o077, [0o700, 0o600]), (2, [0o775, 0o664])])
def test_the_umask_is_the_jobs(stager, home, web, umask, modes):
    lay_out(web.root, {"a": "1"})
    ours = os.umask(0o027)
    try:
        assert stager.run(task(Step.STAGE_IN, transfers((f"{web.url}/a", home / "new/a")), umask=umask)) is None
    finally:
        os.umask(ours)
    assert [(home / name).stat().st_mode & 0o777 for name in ("new", "new/a")] == modes


@pytest.mark.long
def test_the_umask_also_holds_on_a_gridftp_server(tmp_path, home, web, grid):
    lay_out(web.root, {"a": "1"})
    one = task(Step.STAGE_OUT, transfers((f"{web.url}/a", f"{grid.url}/private/a")), umask=0o077)
    assert Stager(tmp_path / "spool", grid.proxy, trusted_cas=grid.cas).run(one) is None
    assert [(grid.data / name).stat().st_mode & 0o777 for name in ("private", "private/a")] == [0o700, 0o600]


def test_stage_in_does_not_make_a_purged_workspace_again(stager, web):
    work = lay_out(stager.spool, {"job/work/": ""}) / "job/work"
    web.scripts["a"] = [lambda handler: (purge(stager.spool), handler.reply(503))]
    lay_out(web.root, {"a": "1"})
    fault = stager.run(task(Step.STAGE_IN, transfers((f"{web.url}/a", work / "a")), workspace=True))
    assert ("is gone" in fault.description, work.exists()) == (True, False)


def test_an_exception_in_tidying_still_ends_the_task(stager, home, web, monkeypatch):
    real = runner_module.StagingRunner._run_worker

    async def failing(self, one, order, facts):
        if "fault" in facts:
            raise RuntimeError("a bug")
        await real(self, one, order, facts)

    monkeypatch.setattr(runner_module.StagingRunner, "_run_worker", failing)
    web.scripts["a"] = [answer(403)]
    description = stager.copy((f"{web.url}/a", home / "a")).description
    assert ("403" in description, "a bug" in description) == (True, True)


def test_a_step_waits_while_the_account_can_start_no_process(stager, home, monkeypatch):
    real, refusals = asyncio.create_subprocess_exec, [BlockingIOError()]

    async def crowded(*words, **options):
        if refusals:
            raise refusals.pop()
        return await real(*words, **options)

    monkeypatch.setattr(asyncio, "create_subprocess_exec", crowded)
    assert stager.copy((lay_out(home, {"a": "1"}) / "a", home / "b")) is None
    assert contents(home) == {"a": "1", "b": "1"}
