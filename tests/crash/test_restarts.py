"""What a restart finds when more than the service has died, or time has passed."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from tests.support.consumers import Consumer
from tests.support.crashes import Phoenix, end, spool, stored, tracebacks
from tests.support.jobs import counted, gated, reach, runs, shell
from tests.support.service import BIN, Service, alive, eventually
from tests.support.soap import direct_session
from wsgram import Cause, JobDescription, MultiJobDescription
from wsgram.model.errors import JobIdUsedFault
from wsgram.model.staging import Staging, Transfer

FOREVER = "exec sleep 60"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("restarts"), "[limits]\nfork_processes = 4") as running:
        yield running
        assert not tracebacks(running)


@pytest.fixture
def client(service):
    with service.client(transport="direct") as connected:
        yield connected


def active_pid(job):
    return int(reach(job, "Active").native_id)


def test_jobs_that_end_while_the_service_is_down_keep_their_results(service, client, tmp_path):
    gate, result = tmp_path / "go", tmp_path / "result"
    stage_out = Staging([Transfer((tmp_path / "out").as_uri(), result.as_uri())])
    exits = client.submit(gated(gate, "echo said; exit 137"))
    killed = client.submit(gated(gate, "kill -9 $$"))
    staged = client.submit(gated(gate, "echo data > out", directory=tmp_path, stage_out=stage_out))
    follows = client.submit(shell("exit 6", after=[staged.id]))
    pids = [active_pid(job) for job in (exits, killed, staged)]
    agent = service.agent_pid
    service.kill()
    gate.touch()
    eventually(lambda: not any(map(alive, [*pids, agent])))  # so that the journal alone has the results
    service.start()
    assert (exits.wait(30).state, exits.status().exit_code, exits.output()) == ("Done", 137, b"said\n")
    assert (killed.wait(30).state, "SIGKILL" in killed.status().fault.description) == ("Failed", True)
    assert staged.wait(30).succeeded and result.read_text() == "data\n"
    assert follows.wait(30).exit_code == 6


@pytest.mark.parametrize("loss", ["agent", "both", "torn journal", "deleted journal"])
def test_a_result_that_cannot_be_known_is_failed_and_never_run_again(service, client, tmp_path, loss):
    log = tmp_path / "runs"
    running = client.submit(counted(log, "running", FOREVER, count=4))
    pid = active_pid(running)
    eventually(lambda: len(runs(log)) == 4)
    queued = client.submit(counted(log, "queued", "exit 2"))
    reach(queued, "Pending")
    held = client.submit(counted(log, "held", "exit 3", hold_state="Pending"))
    handler = client.submit(counted(log, "after", after=[running.id]))
    agent = service.agent_pid
    children = Path(f"/proc/{agent}/task/{agent}/children").read_text().split()
    if loss != "agent":
        service.kill()
    end(agent)
    if loss == "torn journal":
        with max((service.state / "agent").glob("journal.0*")).open("ab") as journal:
            journal.write(b"0badc0de report run " + running.id.encode() + b' ["Report",{"exit_code":0')
    if loss == "deleted journal":
        shutil.rmtree(service.state / "agent")
        for child in children:  # with the journal went all knowledge of them
            end(int(child))
    if loss != "agent":
        service.start()
    lost = running.wait(30)
    assert (lost.state, lost.fault.cause, lost.shell_code) == ("Failed", Cause.LOST, 125)
    assert "not run again" in lost.fault.description and not alive(pid)
    assert handler.wait(30).fault.cause is Cause.DEPENDENCY
    held.release()
    assert held.wait(30).exit_code == 3
    if loss == "deleted journal":  # nothing proves that it never began
        assert queued.wait(30).fault.cause is Cause.LOST
    else:
        assert queued.wait(30).exit_code == 2
    assert sorted(runs(log)) == ["held"] + ["queued"] * (loss != "deleted journal") + ["running"] * 4


def test_a_job_that_ran_unseen_is_not_run_again_when_its_journal_is_gone(tmp_path):
    log = tmp_path / "runs"
    with Phoenix(tmp_path, secure=False) as service, service.client(transport="direct") as client:
        for name in ("connected", "unconnected"):
            job = client.submit(replace(counted(log, name, hold_state="Pending"), name=name))
            if name == "unconnected":  # it is released before the service has met the agent
                service.kill()
            with service.kept_down(), service.killed_at(f"before the commit of {name} Active"):
                job.release()
                eventually(lambda name=name: name in runs(log) and not service.agent_pid)
                shutil.rmtree(service.state / "agent")
            status = job.wait(30)
            assert runs(log).count(name) == 1 and status.fault.cause is Cause.LOST


def test_a_second_service_on_the_folder_is_refused(service, client):
    second = service.run("serve", "--port", "0")
    assert second.returncode != 0 and "Traceback" not in second.stderr
    assert f"in use by the service with process id {service.process.pid}" in second.stderr
    assert service.run("list").returncode == 0  # its address is still on record
    assert client.submit(shell("true")).wait(30).succeeded


def test_repeats_of_a_job_id_at_once_make_one_job(client, tmp_path):
    log = tmp_path / "runs"
    with ThreadPoolExecutor(12) as pool:
        jobs = list(pool.map(lambda n: client.submit(counted(log, n // 12), job_id=f"same-{n // 12}"), range(60)))
    assert len(set(jobs)) == 5
    assert all(job.wait(30).succeeded for job in set(jobs))
    assert sorted(runs(log)) == list("01234")


def test_the_job_id_of_a_job_that_is_gone_is_refused_after_a_crash(service, client, tmp_path):
    log = tmp_path / "runs"
    destroyed = client.submit(counted(log, "destroyed"), job_id="destroyed")
    destroyed.wait(30)
    destroyed.destroy()
    expired = client.submit(counted(log, "expired", FOREVER), job_id="expired")
    pid = active_pid(expired)
    eventually(lambda: len(runs(log)) == 2)
    expired.set_termination_time(timedelta(seconds=2))
    service.kill()
    service.start()
    eventually(lambda: not alive(pid) and not spool(service, expired).exists())
    for name in ("destroyed", "expired"):
        with pytest.raises(JobIdUsedFault):
            client.submit(counted(log, name), job_id=name)
    assert runs(log) == ["destroyed", "expired"]


def test_run_and_wait_ride_out_a_crash(service, client, tmp_path):
    gate = tmp_path / "go"
    job = client.submit(gated(gate, "exit 4"))
    script = f"echo before; until [ -e {gate} ]; do sleep 0.05; done; echo after; exit 3"
    options = {"env": service.environment, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([BIN / "wsgram", "wait", "-F", service.url, job.id], **options) as waiting,
        subprocess.Popen([BIN / "wsgram", "run", "-F", service.url, "--", "/bin/sh", "-c", script], **options) as run,
    ):
        try:
            assert run.stdout.readline() == "before\n"
            eventually(lambda: long_polls(service) >= 2)
            service.kill()
        finally:
            gate.touch()
        service.start()
        assert (run.stdout.read(), run.wait(60), waiting.wait(60)) == ("after\n", 3, 4)


def long_polls(service):
    with direct_session() as session:
        page = session.get(f"{service.origin}/metrics", cert=str(service.credential), verify=str(service.ca)).text
    return float(page.partition("\nwsgram_long_polls ")[2].split()[0])


def test_cancelling_a_chain_at_once_leaves_nothing_waiting(service, client):
    chain = [JobDescription(label=f"s{n}", after=[f"s{n - 1}"] if n else []) for n in range(1, 5)]
    first = JobDescription(label="s0", hold_state="Pending")
    workflow = client.submit(MultiJobDescription([first, *chain], JobDescription("/bin/true")))
    outside = client.submit(shell("true", after=[workflow.sub_jobs()[-1].id]))
    workflow.terminate()
    assert outside.wait(30).fault.cause is Cause.DEPENDENCY


def test_retention_leaves_nothing_of_a_job_and_spares_the_living(start_service, tmp_path):
    service = start_service("[retention]\nfinished_seconds = 0.5\njob_id_seconds = 0.5\njournal_seconds = 0.5")
    log, tables = tmp_path / "runs", ("descriptions", "tombstones", "pending_clean_ups", "subscriptions", "outbox")

    def journals():
        with suppress(FileNotFoundError):
            return b"".join(path.read_bytes() for path in (service.state / "agent").glob("journal.0*"))

    with service.client(transport="direct") as client, Consumer() as consumer:
        running = client.submit(gated(tmp_path / "go", "exit 5"))
        kept = client.submit(shell("echo kept"), termination_time=timedelta(hours=1))
        single = client.submit(counted(log, "a", "echo said", workspace=True), job_id="once", subscriber=consumer)
        client.submit(MultiJobDescription([shell("echo said")] * 2))
        assert consumer.to_the_end(single)[-1] == "Done"
        eventually(lambda: {status.id for status in client.jobs()} == {running.id, kept.id})
        eventually(lambda: {path.name for path in spool(service, kept).parent.iterdir()} == {running.id, kept.id})
        eventually(lambda: (text := journals()) and single.id.encode() not in text)
        eventually(lambda: not stored(service, "SELECT * FROM tombstones"))
        service.kill()
        assert [len(stored(service, f"SELECT * FROM {table}")) for table in tables] == [2, 0, 0, 0, 0]
        service.start()
        assert kept.output() == b"kept\n"
        running.set_termination_time(timedelta(hours=1))
        (tmp_path / "go").touch()
        assert running.wait(30).exit_code == 5
        assert client.submit(counted(log, "a"), job_id="once") != single
