import fcntl
import os
import resource
import signal
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.agent import pids_in
from tests.support.jobs import gated, shell
from tests.support.service import alive, eventually
from wsgram.model.description import JobDescription, ResourceLimit
from wsgram.model.faults import Cause, FaultKind
from wsgram.model.states import Control
from wsgram_service.fork import processes
from wsgram_service.tasks.messages import Describe, Phase, Steer, Step, Want

ESCAPERS = """
sleep 60 & echo $! >> "$1"
setsid sleep 60 & echo $! >> "$1"
(setsid env -i /bin/sleep 60 <&- >&- 2>&- & echo $! >> "$1")
"""


def gone(pid):
    return not os.path.exists(f"/proc/{pid}")


def stopped(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "T"


def python(code, **elements):
    """Under a shell, so that a limit has to cover a descendant."""
    return shell('"$1" -c "$2"; exit 0', sys.executable, code, **elements)


def test_exit_137_is_not_signal_9(agent):
    end = agent.run(shell("exit 137"))
    assert (end.exit_code, end.fault, end.started) == (137, None, True)
    assert end.usage.wall_seconds > 0
    end = agent.run(shell("echo before; kill -9 $$"))
    fault = end.fault
    assert (end.exit_code, fault.kind, fault.cause, fault.signal) == (None, FaultKind.EXECUTION_FAILED, Cause.SIGNAL, 9)
    assert "SIGKILL" in fault.description
    assert agent.output(end) == b"before\n"


def test_the_last_code_that_is_not_zero_wins(agent, tmp_path):
    in_turn = """
        before=$1/$((WSGRAM_RANK - 1))
        until [ $WSGRAM_RANK = 0 ] || { [ -s $before ] && [ ! -e /proc/$(cat $before) ]; }; do sleep 0.01; done
        echo $$ > $1/$WSGRAM_RANK
        exit $((2 - WSGRAM_RANK))"""
    assert agent.run(shell(in_turn, tmp_path, count=3)).exit_code == 1


def test_one_killed_process_ends_the_rest(agent, tmp_path):
    job = agent.start(shell('echo $$ >> "$1"; exec sleep 60', tmp_path / "pids", count=3))
    pids = pids_in(tmp_path / "pids", 3)
    os.kill(pids[1], signal.SIGUSR2)
    assert agent.ended(job).fault.signal == signal.SIGUSR2
    assert all(map(gone, pids))


def test_cancel_ends_the_whole_tree_and_no_other_job(agent, tmp_path):
    other = agent.start(gated(tmp_path / "go"))
    job = agent.start(shell(f"trap 'echo bye; exit 0' TERM; {ESCAPERS} wait", tmp_path / "pids"))
    pids = pids_in(tmp_path / "pids", 3)
    end = agent.cancel(job)
    assert not any(map(alive, pids))
    assert (end.fault.cause, end.exit_code, agent.output(end)) == (Cause.CANCELLED, None, b"bye\n")
    eventually(lambda: all(map(gone, pids)))
    (tmp_path / "go").touch()
    assert agent.ended(other).exit_code == 0


def test_what_ignores_term_and_has_shed_its_mark_is_killed(agent, tmp_path):
    stubborn = """
import os, resource, signal, sys, time
resource.setrlimit(10, (5, 5))
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.setsid()
print(os.getpid(), flush=True)
time.sleep(60)"""
    job = agent.start(python(stubborn, stdout=tmp_path / "pid"))
    (pid,) = pids_in(tmp_path / "pid", 1)
    began = time.monotonic()
    assert agent.cancel(job).fault.cause is Cause.CANCELLED
    assert not alive(pid)
    assert time.monotonic() - began >= 5


def test_a_normal_exit_ends_its_process_group_and_spares_a_daemon(agent, tmp_path):
    script = 'sleep 60 & echo $! >> "$1"; setsid sleep 60 & echo $! >> "$1"; (sleep 0.05; echo late) & exit 3'
    end = agent.run(shell(script, tmp_path / "pids"))
    left, daemon = pids_in(tmp_path / "pids", 2)
    assert (end.exit_code, agent.output(end), alive(left), alive(daemon)) == (3, b"late\n", False, True)
    os.kill(daemon, signal.SIGKILL)
    eventually(lambda: gone(daemon))


def test_a_burst_of_exits_leaves_no_zombie(agent):
    assert agent.run(shell("(true &); exit 0", count=300)).exit_code == 0
    eventually(lambda: not any(child.parent == agent.pid for child in processes.everyone().values()))


FOREIGN = """
import asyncio
from wsgram_service.fork.runner import ForkRunner
from wsgram_service.tasks.runner import RefusedError
async def describe(self):
    children = [await asyncio.create_subprocess_exec("sh", "-c", f"(true &); exit {code}") for code in range(40)]
    raise RefusedError(str([await child.wait() for child in children]))
ForkRunner.describe = describe
"""


def test_other_runners_children_keep_their_statuses(start_agent, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FOREIGN)
    agent = start_agent(environment={"PYTHONPATH": str(tmp_path)})
    request = agent.request(Describe, "Fork")
    assert [agent.run(shell(f"exit {code}")).exit_code for code in range(40)] == list(range(40))
    assert agent.reply(request).error == str(list(range(40)))
    eventually(lambda: not any(child.parent == agent.pid for child in processes.everyone().values()))


def test_limits_end_the_job_and_are_named(agent):
    hog = "import time; hoard = b'x' * 200 * 2**20; time.sleep({})"
    spin = "import time\nwhile time.process_time() < 30: pass"
    soon = datetime.now(UTC) + timedelta(seconds=1)
    cases = [
        (shell("trap 'exit 0' TERM; sleep 60 & wait", max_wall_seconds=1), Cause.TIME_LIMIT, "maxWallTime"),
        (shell("sleep 60", max_seconds=1), Cause.TIME_LIMIT, "maxTime"),
        (shell("sleep 60", deadline=soon), Cause.TIME_LIMIT, "deadline"),
        (shell("sleep 60", deadline=soon, queue_hold=True), Cause.TIME_LIMIT, "deadline"),
        (python(spin, max_cpu_seconds=1), Cause.TIME_LIMIT, "maxCpuTime"),
        (python(hog.format(60), max_memory_mb=100), Cause.MEMORY_LIMIT, "maxMemory"),
        (python(hog.format(0), max_memory_mb=100), Cause.MEMORY_LIMIT, "maxMemory"),
    ]
    jobs = [agent.start(description) for description, _, _ in cases]
    for job, (_, cause, element) in zip(jobs, cases, strict=True):
        end = agent.ended(job)
        assert (end.exit_code, end.fault.cause, end.fault.attribute) == (None, cause, element)
        assert f"<{element}>" in end.fault.description


def test_a_resource_limit_on_cpu_time_is_a_time_limit(agent):
    limits = [ResourceLimit("cpu", 1, 5), ResourceLimit("core", 0)]
    fault = agent.run(shell("while :; do :; done", resource_limits=limits)).fault
    assert (fault.cause, fault.signal) == (Cause.TIME_LIMIT, signal.SIGXCPU)


def test_memory_that_is_shared_or_only_reserved_is_within_the_limit(agent):
    modest = """
import mmap, os, time
reserved, shared = mmap.mmap(-1, 2**30), b'x' * 50 * 2**20
children = [os.fork() or (time.sleep(0.5 + n / 100), os._exit(0)) for n in range(30)]
for child in children: os.waitpid(child, 0)"""
    end = agent.run(python(modest, max_memory_mb=120, count=2))
    assert (end.exit_code, agent.output(end, "stderr")) == (0, b"")
    assert 50_000 < end.usage.max_memory_kb < 120 * 1024


def test_the_soft_wall_limit_sends_usr1(agent):
    assert agent.run(shell("trap 'exit 9' USR1; sleep 60 & wait", soft_wall_seconds=1)).exit_code == 9


def test_suspend_and_resume_reach_the_whole_tree(agent, tmp_path):
    job = agent.start(shell(f"{ESCAPERS} wait", tmp_path / "pids"))
    pids = pids_in(tmp_path / "pids", 3)
    for action, phase in [(Control.SUSPEND, Phase.SUSPENDED), (Control.RESUME, Phase.RUNNING)] * 2:
        for _ in range(2):
            assert agent.ask(Steer, job, action).error is None
            assert agent.reports[job, Step.RUN][-1].phase is phase
        eventually(lambda phase=phase: set(map(stopped, pids)) == {phase is Phase.SUSPENDED})
    assert "left the queue" in agent.ask(Steer, job, Control.HOLD).error
    agent.ask(Steer, job, Control.SUSPEND)
    assert agent.cancel(job).fault.signal == signal.SIGTERM
    assert "cannot resume" in agent.ask(Steer, job, Control.RESUME).error


@pytest.mark.long
def test_suspended_time_does_not_count_as_wall_time(agent):
    job = agent.start(shell("sleep 60", max_wall_seconds=2))
    agent.wait(job, Phase.RUNNING)
    assert agent.ask(Steer, job, Control.SUSPEND).error is None
    time.sleep(2.1)
    assert agent.ask(Steer, job, Control.RESUME).error is None
    end = agent.ended(job)
    assert (end.fault.cause, end.usage.wall_seconds > 4) == (Cause.TIME_LIMIT, True)


@pytest.mark.parametrize("pause", [0, 0.0005, 0.002])
def test_a_cancel_that_races_the_start_tells_the_truth(agent, tmp_path, pause):
    for number in range(15):
        job = agent.start(JobDescription("touch", [tmp_path / str(number)]))
        time.sleep(pause)
        agent.start(None, job, want=Want.CANCEL)
        end = agent.ended(job)
        assert end.exit_code == 0 or end.fault.cause is Cause.CANCELLED
        ran = (tmp_path / str(number)).exists()
        assert (end.exit_code == 0) <= ran <= end.started


def test_an_account_that_cannot_bear_the_mark_can_still_cancel(start_agent, tmp_path):
    agent = start_agent(popen={"preexec_fn": lambda: resource.setrlimit(10, (1000, 1000))})
    script = 'setsid sleep 60 & echo $! >> "$1"; (sleep 60 & echo $! >> "$1"); wait'
    job = agent.start(shell(script, tmp_path / "pids"))
    pids = pids_in(tmp_path / "pids", 2)
    assert agent.cancel(job).fault.cause is Cause.CANCELLED
    assert not any(map(alive, pids))


def test_cancel_outruns_a_process_that_keeps_changing_its_pid(agent, tmp_path):
    hopper = """
import fcntl, os, time
fcntl.flock(1, fcntl.LOCK_EX)
print(0, flush=True)
until = time.monotonic() + 20
while time.monotonic() < until and not os.fork():
    pass
if time.monotonic() >= until:
    print("escaped", flush=True)
os._exit(0)"""
    job = agent.start(shell('"$1" -c "$2" > "$3"; sleep 60', sys.executable, hopper, tmp_path / "lock"))
    pids_in(tmp_path / "lock", 1)
    agent.cancel(job)
    with (tmp_path / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
    assert (tmp_path / "lock").read_text() == "0\n"
