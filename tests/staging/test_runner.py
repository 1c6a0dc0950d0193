"""Cancelling, resuming and bounding the workers."""

import os
import signal
from datetime import UTC, datetime
from pathlib import Path

from tests.support.file_servers import answer, contents, lay_out
from tests.support.staging import task, transfers, until
from wsgram.model.faults import Cause, FaultKind
from wsgram_service.staging.supervisor import MAX_WORKERS
from wsgram_service.tasks.messages import Phase, Step


def workers():
    """Those that this process started."""
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    return [int(pid) for pid in children if b"staging.worker" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def two_downloads(web, home, **options):
    """The second stalls on its first try."""
    lay_out(web.root, {"a": "1", "b": "2"})
    web.scripts["b"] = [web.stall]
    return task(Step.STAGE_IN, transfers(*((f"{web.url}/{name}", home / name) for name in "ab"), **options))


def test_cancel_ends_the_worker_and_leaves_no_part(stager, home, web):
    async def cancel(runner):
        await until(web.stalled.is_set)
        assert len(workers()) == 1
        runner.cancel("job")
        runner.cancel("job")

    assert stager.run(two_downloads(web, home), cancel).cause is Cause.CANCELLED
    assert (workers(), contents(home)) == ([], {"a": "1"})


def test_a_killed_worker_is_replaced_and_repeats_nothing_that_was_done(stager, home, web):
    async def kill(_runner):
        await until(web.stalled.is_set)
        os.kill(*workers(), signal.SIGKILL)

    assert stager.run(two_downloads(web, home), kill) is None
    assert (contents(home), web.count("/a"), web.count("/b")) == ({"a": "1", "b": "2"}, 1, 2)


def test_a_step_that_was_undone_does_not_succeed_under_the_next_agent(stager, home, web):
    both = two_downloads(web, home, all_or_none=True)
    web.scripts["b"] = [answer(403)]
    fault = stager.run(both)
    assert stager.run(both, facts=stager.facts) == fault
    assert (fault.kind, contents(home)) == (FaultKind.STAGING, {})


def test_finish_by(stager, home, web):
    fault = stager.run(two_downloads(web, home, finish_by=datetime(2005, 4, 29, tzinfo=UTC)))
    assert "<finishBy> has passed, at 2005-04-29" in fault.description
    assert (fault.source, workers(), contents(home)) == (f"{web.url}/a", [], {})


def test_a_journal_that_cannot_be_written_does_not_stop_the_results_from_leaving(stager, home, web):
    async def full(*_):
        raise OSError("No space left on device")

    stager.note = full
    lay_out(home, {"a": "1"})
    assert stager.copy((home / "a", f"{web.url}/a"), step=Step.STAGE_OUT) is None
    assert contents(web.root) == {"a": "1"}


def test_workers_are_bounded(stager, home, web):
    web.scripts["a"] = [web.stall] * (MAX_WORKERS + 1)
    tasks = [task(Step.STAGE_IN, transfers((f"{web.url}/a", home / "a")), str(job)) for job in range(MAX_WORKERS + 1)]

    async def crowd(runner):
        runner.start(tasks[1:], False)
        await until(lambda: web.count("/a") == MAX_WORKERS)
        assert len(workers()) == MAX_WORKERS
        assert [report.job for report in stager.reports if report.phase is Phase.QUEUED] == [tasks[-1].job]
        for each in tasks:
            runner.cancel(each.job)
        await until(lambda: len(stager.ended) == len(tasks))

    stager.run(tasks[0], crowd)
    assert (workers(), contents(home)) == ([], {})
