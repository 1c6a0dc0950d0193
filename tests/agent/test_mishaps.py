"""Deleted and full journals, a clock that jumps, and exceptions that nothing expected."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.agent.test_recovery import fill_a_segment, limit_files, segments
from tests.support import logs
from tests.support.agent import patched
from tests.support.jobs import gated, shell
from tests.support.service import alive, eventually
from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause, FaultKind
from wsgram_service.tasks.messages import Hello, Phase, Tasks, Want

TRUE = JobDescription("/bin/true")


def test_a_journal_that_is_deleted_is_written_anew(start_agent):
    agent = start_agent()
    journal, done = agent.welcome.journal, agent.run(shell("exit 3"))
    segments(agent)[0].unlink()
    eventually(lambda: segments(agent))
    agent.kill()
    assert (agent.connect().welcome.journal, agent.ended(done.job)) == (journal, done)


def test_a_gap_among_the_segments_proves_nothing(start_agent):
    agent = start_agent()
    created = time.time()
    fill_a_segment(agent)
    agent.acknowledge(job := agent.run(TRUE).job)
    agent.settle()
    segments(agent)[-1].unlink()
    agent.run(TRUE)
    assert agent.run(TRUE, job, restored=created).fault.cause is Cause.LOST


@pytest.mark.parametrize("want", [Want.FOLLOW, Want.START, Want.CANCEL])
def test_a_job_that_no_journal_knows_has_its_processes_ended(start_agent, tmp_path, want):
    agent = start_agent()
    journal, job = agent.welcome.journal, agent.start(gated(tmp_path / "go"))
    pid = int(agent.wait(job, Phase.RUNNING).native_id)
    agent.kill()
    segments(agent)[0].unlink()
    fault = agent.connect().run(TRUE, job, want=want, journal=journal).fault
    assert (fault.cause, alive(pid)) == (Cause.CANCELLED if want is Want.CANCEL else Cause.LOST, False)


def test_so_has_one_whose_records_are_damaged(start_agent, tmp_path):
    agent = start_agent()
    job = agent.start(gated(tmp_path / "go"))
    pid = int(agent.wait(job, Phase.RUNNING).native_id)
    agent.kill()
    (last,) = segments(agent)
    last.write_bytes(last.read_bytes().replace(b"facts run", b"f").replace(b"report run", b"r"))
    assert ("damaged" in agent.connect().ended(job).fault.description, alive(pid)) == (True, False)


def test_after_a_full_journal_and_a_kill_jobs_run_once_and_cancelled_ones_never(start_agent, tmp_path):
    agent = start_agent(max_fork_processes=1)
    agent.wait(agent.start(gated(tmp_path / "go")), Phase.RUNNING)
    cancelled = agent.start(shell("echo cancelled >> runs"))
    agent.wait(cancelled, Phase.QUEUED)
    limit_files(agent, 20)
    assert agent.cancel(cancelled).fault.cause is Cause.CANCELLED
    tasks = tuple(agent.task(shell(f"echo {number} >> runs")) for number in range(40))
    agent.send(Tasks(tasks))
    assert all("journal" in agent.wait(task.job, Phase.QUEUED).reason for task in tasks)
    agent.kill()
    agent.connect().send(Tasks(tasks))
    assert [agent.ended(task.job).exit_code for task in tasks] == [0] * 40
    assert agent.ended(cancelled).fault.cause is Cause.CANCELLED
    assert (agent.home / "runs").read_text().split() == list(map(str, range(40)))


SHIFTED = """
import os, time
real = time.time
def shifted():
    try:
        return real() + float(os.readlink(os.environ["HOME"] + "/shift"))
    except FileNotFoundError:
        return real()
time.time = shifted
"""


def test_dates_follow_a_clock_that_is_set_forward_and_nothing_else_does(start_agent, tmp_path):
    agent = start_agent(environment=patched(tmp_path, SHIFTED))
    fill_a_segment(agent)
    tomorrow, kept = datetime.now(UTC) + timedelta(days=1), segments(agent)
    waiting = agent.start(JobDescription("/bin/true", start_time=tomorrow))
    due, timed = (agent.start(gated(tmp_path / "go", **end)) for end in ({"deadline": tomorrow}, {"max_seconds": 99}))
    agent.wait(timed, Phase.RUNNING)
    (agent.home / "shift").symlink_to(str(400 * 86400))
    assert (agent.ended(waiting).exit_code, agent.ended(due).fault.attribute) == (0, "deadline")
    (tmp_path / "go").touch()
    assert agent.ended(timed).exit_code == 0
    agent.send(Hello(**agent.settings))  # which prunes
    agent.settle()
    assert segments(agent) == kept


def test_a_clock_that_is_set_back_starts_nothing_early_or_twice(start_agent, tmp_path):
    agent = start_agent(environment=patched(tmp_path, SHIFTED))
    created, end = time.time(), agent.run(shell("exit 3"))
    agent.acknowledge(end.job, pruned := agent.run(TRUE).job)
    agent.settle()
    (agent.home / "shift").symlink_to("-3600")
    waiting = agent.start(JobDescription("/bin/true", start_time=datetime.now(UTC)))
    fill_a_segment(agent)
    assert agent.run(TRUE, end.job, restored=created) == end
    segments(agent)[0].unlink()
    assert agent.run(TRUE, pruned, restored=created).fault.cause is Cause.LOST
    assert "start time" in agent.wait(waiting, Phase.QUEUED).reason
    (agent.home / "shift").unlink()
    assert agent.ended(waiting).exit_code == 0


FAILING_ONCE = """
from wsgram_service.agent import history, ledger, task_host
from wsgram_service.fork import meter
original, left = {0}, [1]
{0} = lambda *given: left.pop() / 0 if left else original(*given)
"""


@pytest.mark.parametrize(
    ("function", "fatal"),
    [
        ("history.search", False),
        ("ledger.Ledger.prune", False),
        ("task_host.TaskHost._admit", True),
        ("meter.Meter.exited", True),
    ],
)
def test_an_exception_is_logged_and_shown_and_the_work_goes_on(start_agent, tmp_path, function, fatal):
    agent = start_agent(environment=patched(tmp_path, FAILING_ONCE.format(function)))
    tasks = tuple(agent.task(TRUE, restored=time.time()) for _ in range(3))
    agent.send(Tasks(tasks))
    faults = [fault.kind for task in tasks if (fault := agent.ended(task.job).fault)]
    assert faults == [FaultKind.INTERNAL] * fatal
    assert "ZeroDivisionError" in agent.troubles()["agent"]
    assert "ZeroDivisionError" in logs.take_tracebacks()
