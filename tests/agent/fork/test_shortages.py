"""A job that cannot start for want of something that comes back waits, and then runs once."""

import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.agent import COMMAND, Agent, pids_in
from tests.support.jobs import gated, shell
from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause
from wsgram_service.tasks.messages import Phase, Step, Tasks, Want

TRUE = JobDescription("/bin/true")


@pytest.fixture
def lone_agent():
    """Of a user id that has no other process: root is exempt from `ulimit -u`. It can still read the checkout."""
    needs.root()
    user, folder = 3_000_000 + os.getpid(), Path(tempfile.mkdtemp())
    reading = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
    become = [needs.command("setpriv"), f"--reuid={user}", f"--regid={user}", "--clear-groups", *reading]
    agent = Agent(folder, command=[*become, *COMMAND])
    for path in (folder, agent.home):
        os.chown(path, user, user)
    agent.limit = lambda count: subprocess.run(
        [*become, "prlimit", f"--pid={agent.pid}", f"--nproc={count}:"], check=True
    )
    with agent:
        yield agent
    shutil.rmtree(folder)


def test_with_no_process_or_thread_to_spare_jobs_wait_and_a_cancel_works(lone_agent):
    agent = lone_agent
    sleeper = agent.start(JobDescription("sleep", ["60"]))
    agent.wait(sleeper, Phase.RUNNING)
    agent.limit(1)
    tasks = tuple(agent.task(shell("echo >> runs")) for _ in range(20))
    agent.send(Tasks(tasks))
    end = agent.cancel(sleeper)
    assert (end.fault.cause, agent.output(end)) == (Cause.CANCELLED, b"")
    for task in tasks:
        agent.wait(task.job, lambda report: "cannot be started (ulimit -u" in (report.reason or ""))
    assert "ulimit -u" in agent.troubles()["Fork"]
    agent.limit(100)
    assert [agent.ended(task.job).exit_code for task in tasks] == [0] * 20
    assert ((agent.home / "runs").read_text(), agent.troubles()) == ("\n" * 20, {})


def test_bulk_tasks_leave_room_for_their_own_children(lone_agent):
    agent = lone_agent
    agent.limit(24)
    tasks = tuple(agent.task(shell("sleep 0.1 && echo >> runs")) for _ in range(40))
    agent.send(Tasks(tasks))
    assert [agent.ended(task.job).exit_code for task in tasks] == [0] * 40
    assert "ulimit -u is 24" in agent.reports[tasks[-1].job, Step.RUN][0].reason


def test_a_job_that_has_started_in_part_goes_on_from_there(lone_agent):
    agent = lone_agent
    agent.limit(12)
    job = agent.start(shell("echo $WSGRAM_RANK >> ranks; exec sleep 0.3", count=30))
    assert agent.ended(job).exit_code == 0
    assert any("of its 30 processes" in (report.reason or "") for report in agent.reports[job, Step.RUN])
    assert sorted(pids_in(agent.home / "ranks", 30)) == list(range(30))


def test_a_job_waits_for_file_descriptors(start_agent):
    agent = start_agent()
    agent.run(TRUE)
    before = resource.prlimit(agent.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(agent.pid, resource.RLIMIT_NOFILE, (5, before[1]))
    job = agent.start(TRUE)
    assert "Too many open files" in agent.wait(job, Phase.QUEUED).reason
    resource.prlimit(agent.pid, resource.RLIMIT_NOFILE, before)
    assert agent.ended(job).exit_code == 0


@pytest.fixture
def full_spool(tmp_path):
    """Gives the function that makes room."""
    needs.root()
    (spool := tmp_path / "spool").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "nr_inodes=1", "tmpfs", spool]).returncode:
        needs.missing("a tmpfs cannot be mounted")
    yield lambda: subprocess.run(["mount", "-o", "remount,nr_inodes=1000", spool], check=True)
    subprocess.run(["umount", "--lazy", spool], check=True)


@pytest.mark.parametrize("killed", [False, True])
def test_a_full_spool_holds_up_only_the_jobs_that_need_it(full_spool, start_agent, killed):
    agent = start_agent()
    proxied = agent.task(shell('cat "$X509_USER_PROXY" >> runs'), credential="secret\n")
    tasks = (agent.task(shell("echo plain >> runs")), proxied)
    agent.send(Tasks(tasks))
    assert all("No space left" in agent.wait(task.job, Phase.QUEUED).reason for task in tasks)
    assert agent.run(JobDescription("/bin/true", stdout="out", join_output=True)).exit_code == 0
    if killed:
        agent.kill()
        agent.connect().start(proxied.description, proxied.job, want=Want.FOLLOW, credential="secret\n")
    full_spool()
    assert [agent.ended(task.job).exit_code for task in tasks] == [0, 0]
    assert sorted((agent.home / "runs").read_text().split()) == ["plain", "secret"]


def test_a_purge_of_the_spool_does_not_fail_a_job_with_setup_lines(agent, tmp_path):
    job = agent.start(gated(tmp_path / "go", setup=["true"]))
    agent.wait(job, Phase.RUNNING)
    shutil.rmtree(agent.spool / job)
    (tmp_path / "go").touch()
    assert agent.ended(job).exit_code == 0
