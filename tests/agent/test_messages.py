import base64
import json
import os
import sys
from pathlib import Path

import pytest

from tests.support import logs, needs
from tests.support.agent import COMMAND
from tests.support.jobs import gated, shell
from tests.support.service import eventually
from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause, FaultKind
from wsgram.model.staging import CleanUp, Deletion
from wsgram_service.tasks import messages
from wsgram_service.tasks.messages import Describe, Output, Phase, Read, Refresh, Remove, Step, Tasks, Want

TRUE = JobDescription("/bin/true")


def test_a_repeated_task_runs_once_and_is_answered_again(agent, tmp_path):
    task = agent.task(shell('echo x >> "$1"', tmp_path / "runs"))
    agent.send(Tasks((task, task)), Tasks((task,)))
    end = agent.ended(task.job)
    for want in Want:
        agent.reports.clear()
        assert agent.run(task.description, task.job, want=want) == end
    assert (tmp_path / "runs").read_text() == "x\n"


def test_what_each_want_does_to_an_unknown_run(agent, tmp_path):
    job = shell('touch "$1"', tmp_path / "ran")
    looked = agent.start(job, want=Want.LOOK)
    assert agent.run(job, want=Want.FOLLOW).fault.cause is Cause.LOST
    assert agent.run(job, journal="another").fault.cause is Cause.LOST
    cancelled = agent.run(job, want=Want.CANCEL)
    assert cancelled.fault.cause is Cause.CANCELLED
    agent.reports.clear()
    assert agent.run(job, cancelled.job) == cancelled
    assert (looked, Step.RUN) not in agent.reports
    assert not (tmp_path / "ran").exists()


def test_another_step_begins_whatever_the_journal(agent):
    assert agent.run(TRUE, step=Step.CLEAN_UP, want=Want.FOLLOW, journal="another").fault is None


def test_only_an_end_can_be_acknowledged(start_agent):
    agent = start_agent()
    held, done = agent.start(JobDescription("/bin/true", queue_hold=True)), agent.run(TRUE).job
    agent.acknowledge(held, done, "unknown")
    agent.settle()
    agent.connect().settle()
    assert list(agent.reports) == [(held, Step.RUN)]


def test_an_unknown_manager_fails_the_task(agent):
    assert "Slrum" in agent.run(TRUE, manager="Slrum").fault.description
    assert "Slrum" in agent.ask(Describe, "Slrum").error


BUGGY = """
from wsgram_service.fork import features, launch
check, prepare = features.check, launch.Launch.prepare
features.check = lambda job, limit: 1 / 0 if job.name == "queue" else check(job, limit)
launch.Launch.prepare = lambda self: 1 / 0 if self._job.name == "launch" else prepare(self)
"""


def test_a_bug_in_a_runner_ends_that_task_alone(start_agent, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BUGGY)
    agent = start_agent(environment={"PYTHONPATH": str(tmp_path)})
    tasks = [agent.task(JobDescription("/bin/true", name=name)) for name in ("a", "queue", "launch", "b")]
    agent.send(Tasks(tuple(tasks)))
    faults = [agent.ended(task.job).fault for task in tasks]
    assert [fault and fault.kind for fault in faults] == [None, FaultKind.INTERNAL, FaultKind.INTERNAL, None]
    assert "ZeroDivisionError" in logs.take_tracebacks()


def test_a_task_from_a_newer_service_is_refused_and_its_neighbour_runs(agent):
    newer, plain = agent.task(TRUE), agent.task(TRUE)
    message = json.loads(messages.encode(Tasks((newer, plain))))
    message[1]["tasks"][0]["description"]["novelty"] = 1
    agent.socket.sendall(json.dumps(message).encode() + b'\n["Novelty",{"request":-5}]\n')
    end = agent.ended(newer.job)
    assert not end.started
    assert "novelty" in end.fault.description
    assert agent.ended(plain.job).exit_code == 0
    assert "does not understand" in agent.reply(-5).error


@pytest.mark.parametrize("line", [b"\xff", b'["Novelty",{}]', b'["Reply",{"request":1}]', b'["Tasks",{"tasks":[1]}]'])
def test_nonsense_ends_the_connection_but_no_job(start_agent, tmp_path, line):
    agent = start_agent()
    job = agent.start(gated(tmp_path / "go"))
    agent.wait(job, Phase.RUNNING)
    agent.socket.sendall(line + b"\n")
    assert agent.reply(0).error
    with pytest.raises(EOFError):
        agent.receive()
    (tmp_path / "go").touch()
    assert agent.connect().ended(job).exit_code == 0


def test_a_report_is_never_longer_than_the_service_takes(agent):
    end = agent.run(JobDescription("/" + "é" * 2**20))
    assert end.fault.kind is FaultKind.INVALID_PATH
    assert len(messages.encode(end)) < messages.MAX_AGENT_LINE


def test_a_credential_is_a_private_file_until_the_step_ends(agent, tmp_path):
    description = gated(tmp_path / "go", 'cat "$X509_USER_PROXY"')
    job = agent.start(description, credential="first secret")
    path = Path(agent.wait(job, Phase.RUNNING).credential_path)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("first secret", 0o600)
    agent.send(Refresh(job, "second secret"))
    agent.settle()
    assert path.read_text() == "second secret"
    agent.start(description, job, want=Want.FOLLOW, credential="third secret")
    agent.settle()
    (tmp_path / "go").touch()
    assert agent.output(agent.ended(job)) == b"third secret"
    agent.send(Refresh(job, "late secret"))
    agent.settle()
    assert not path.exists()
    assert not any(b"secret" in file.read_bytes() for file in agent.folder.glob("journal.*"))


def test_a_read_waits_for_output_and_wakes_at_the_end(agent, tmp_path):
    job = agent.start(gated(tmp_path / "write", 'printf abc; while [ ! -e "$1.end" ]; do sleep 0.02; done'))
    output = agent.wait(job, Phase.RUNNING).stdout
    nothing = agent.ask(Read, job, "stdout", output, 0, 10, 0.02)
    assert (nothing.data, nothing.error) == ("", None)
    first, second = (agent.request(Read, job, "stdout", output, offset, 2, 600) for offset in (0, 3))
    (tmp_path / "write").touch()
    assert base64.b64decode(agent.reply(first).data) == b"ab"
    (tmp_path / "write.end").touch()
    assert agent.reply(second) == messages.Reply(second)


def test_reads_that_cannot_be_met_say_why(agent, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    for job, stream, path, offset, why in [
        ("job", "stdout", tmp_path / "fifo", 0, "not a regular file"),
        ("job", "stdout", tmp_path, 0, "not a regular file"),
        ("job", "stdout", tmp_path / "gone", 0, "No such file"),
        ("job", "stdout", sys.executable, -1, "negative"),
        ("job", "stdout", sys.executable, 2**70, "too large"),
        ("job", "../x", tmp_path, 0, "no stream"),
        ("..", "stdout", tmp_path, 0, "no stream"),
    ]:
        assert why in agent.ask(Read, job, stream, Output(str(path)), offset, 10).error


def test_kept_output_outlives_clean_up(agent, tmp_path):
    out = tmp_path / "out"
    out.write_text("earlier\n")
    description = shell("echo mine", stdout=out, clean_up=CleanUp((Deletion(out.as_uri()),)))
    end = agent.run(description)
    assert agent.run(description, end.job, Step.CLEAN_UP, keep_stdout=end.stdout, keep_stderr=end.stderr).fault is None
    assert not out.exists()
    assert agent.output(end) == b"mine\n"


def test_remove_deletes_the_jobs_folders_and_nothing_else(start_agent, tmp_path):
    powerless = [] if os.geteuid() else [needs.command("setpriv"), "--bounding-set=-dac_override,-dac_read_search"]
    agent = start_agent(command=[*powerless, *COMMAND])
    (tmp_path / "precious").touch()
    script = 'mkdir -p a/b && ln -s "$1" a/b/link && chmod 0 a/b && chmod 500 a'
    end = agent.run(shell(script, tmp_path, workspace=True, directory=agent.spool / "old" / "work"), "old")
    assert end.exit_code == 0
    busy = agent.start(gated(tmp_path / "go"))
    agent.wait(busy, Phase.RUNNING)
    error = agent.ask(Remove, ("..", "", "old/..", busy, "old", "never-was")).error
    assert (error.count("cannot be a job's id"), error.count("under way")) == (3, 1)
    assert not (agent.spool / "old").exists()
    assert (agent.spool / busy).exists()
    assert (tmp_path / "precious").exists()
    agent.cancel(busy)


def test_a_task_with_a_path_for_an_id_does_not_run(agent):
    end = agent.run(TRUE, "../escape")
    assert (end.started, end.fault.kind) == (False, FaultKind.INTERNAL)


def test_a_service_that_does_not_read_holds_up_no_job(start_agent, tmp_path):
    agent = start_agent()
    big = agent.run(shell("head -c 1048576 /dev/zero"))

    def resident_mb():
        return int(Path(f"/proc/{agent.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20

    before = resident_mb()
    reads = [agent.request(Read, big.job, "stdout", big.stdout, 0, 2**20) for _ in range(60)]
    tasks = [agent.task(shell('echo >> "$1"', tmp_path / "runs")) for _ in range(100)]
    agent.send(Tasks(tuple(tasks)))
    eventually(lambda: (tmp_path / "runs").exists() and (tmp_path / "runs").stat().st_size == 100)
    assert resident_mb() < before + 40
    assert all(len(base64.b64decode(agent.reply(read).data)) == 2**20 for read in reads)
    assert all(agent.ended(task.job).exit_code == 0 for task in tasks)
