"""The agent's journal is deleted or damaged while the agent is down, and a scheduler has the jobs."""

import os
import re
import shutil
import signal

import pytest

from tests.managers.test_faults import active, outage, submit_counted
from tests.managers.test_spool_faults import folder_of
from tests.support.agent import pids_in
from tests.support.clusters import only, quick_on, running_id
from tests.support.jobs import reach, runs, shell, states
from tests.support.service import alive, eventually
from wsgram.model.errors import InvalidStateFault
from wsgram.model.faults import Cause
from wsgram.model.states import State

MANAGERS = ("Slurm", "PBS", "LSF", "SGE", "Condor")
QUICK = ("Slurm",)


def delete(segment):
    segment.unlink()


def damage(segment):
    """It keeps the tasks, and nothing of what became of them."""
    segment.write_bytes(re.sub(rb" (facts|report) ", b" ? ", segment.read_bytes()))


def lose_journal(cluster, harm=delete, meanwhile=lambda: None):
    agent = cluster.service.agent_pid
    cluster.service.kill()
    os.kill(agent, signal.SIGKILL)
    eventually(lambda: not alive(agent))
    for segment in (cluster.service.state / "agent").glob("journal.0*"):
        harm(segment)
    meanwhile()
    cluster.start()


def waiting(cluster):
    job, log = submit_counted(cluster, queue_hold=True)
    return job, eventually(lambda: job.status().native_id), log


def sleeper(cluster):
    """A running job, and its process."""
    folder = cluster.scratch()
    job = cluster.submit(shell("echo $$ >pid; exec sleep 120", directory=folder))
    running_id(job)
    return job, pids_in(folder / "pid", 1)[0]


@pytest.mark.parametrize("harm", [delete, damage])
def test_waiting_and_running_jobs_are_followed_again(cluster, harm):
    held, held_id, log = waiting(cluster)
    running, running_as, gate = active(cluster, "echo out; exit 4")
    cancelled, pid = sleeper(cluster)
    submits = len(cluster.calls(cluster.dialect.submit))
    lose_journal(cluster, harm)
    cluster.await_polls(1)
    held.release()
    gate.touch()
    cancelled.terminate()
    ends = [job.wait(60) for job in (held, running, cancelled)]
    assert [(end.exit_code, end.native_id) for end in ends[:2]] == [(3, held_id), (4, running_as)]
    assert (ends[2].fault.cause, runs(log), running.output()) == (Cause.CANCELLED, ["ran"], b"out\n")
    assert states(ends[1]).count("Active") == 1
    assert len(cluster.calls(cluster.dialect.submit)) == submits
    eventually(lambda: not alive(pid))


@quick_on()
@pytest.mark.parametrize("queued", [True, False])
def test_a_job_whose_id_nobody_heard_runs_once(cluster, queued):
    mark = cluster.scratch() / "asked"
    with cluster.steering(cluster.dialect.submit, f"""{'real "$@" >/dev/null;' * queued} touch {mark}; sleep 3"""):
        job, log = submit_counted(cluster, queue_hold=True)
        eventually(mark.exists)
        submits = len(cluster.calls(cluster.dialect.submit))
        lose_journal(cluster, meanwhile=lambda: next(cluster.folder.glob("wrappers/*.steering")).unlink())
    eventually(lambda: job.status().native_id)
    assert (reach(job, State.PENDING).queue_held, runs(log)) == (True, [])
    job.release()
    assert (job.wait(60).exit_code, runs(log)) == (3, ["ran"])
    assert len(cluster.calls(cluster.dialect.submit)) == submits + (not queued)


@quick_on()
def test_with_the_spool_gone_too_jobs_are_followed_by_the_id_that_the_service_has(cluster):
    (held, _, log), (running, pid) = waiting(cluster), sleeper(cluster)
    lose_journal(cluster, meanwhile=lambda: [shutil.rmtree(folder_of(cluster, job)) for job in (held, running)])
    cluster.await_polls(3)
    assert (running.status().state, alive(pid)) == (State.ACTIVE, True)
    running.terminate()
    eventually(lambda: not alive(pid))
    eventually(lambda: held.status().native_id and not (held.status().reason or "").endswith("again"))
    held.release()
    assert (held.wait(60).exit_code, runs(log)) == (3, ["ran"])


@quick_on()
def test_a_cancel_that_came_before_the_loss_is_carried_out(cluster):
    job, pid = sleeper(cluster)
    with cluster.steering(cluster.dialect.cancel, outage(cluster)):
        calls = len(cluster.calls(cluster.dialect.cancel))
        job.port.terminate()
        eventually(lambda: len(cluster.calls(cluster.dialect.cancel)) > calls)
        lose_journal(cluster)
        assert alive(pid)
    assert job.wait(60).fault.cause is Cause.CANCELLED
    eventually(lambda: not alive(pid))


@only("Slurm")
@quick_on()
def test_output_that_nobody_recorded_is_an_error_and_not_empty(cluster):
    mark = cluster.scratch() / "asked"
    with cluster.steering("sbatch", f"echo >>{mark}; sleep 3"):
        plain, silent = (
            cluster.submit(shell("true", **more)) for more in ({}, {"stdout": os.devnull, "join_output": True})
        )
        eventually(lambda: mark.exists() and mark.read_text() == "\n\n")
        lose_journal(cluster, meanwhile=lambda: [shutil.rmtree(folder_of(cluster, job)) for job in (plain, silent)])
    assert [job.wait(60).fault.cause for job in (plain, silent)] == [Cause.LOST] * 2
    with pytest.raises(InvalidStateFault, match="the record of where it begins was lost"):
        plain.output()
    assert (silent.output(), silent.output("stderr")) == (b"", b"")
