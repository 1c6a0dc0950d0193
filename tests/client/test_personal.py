import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import wsgram
from tests.support.service import Service, eventually
from wsgram.transport.state_folder import locked, running


@pytest.fixture
def unstarted(tmp_path):
    service = Service(tmp_path)
    yield service
    if found := running(service.state):
        os.kill(found.pid, signal.SIGTERM)
        eventually(lambda: not locked(service.state))


def test_many_commands_start_one_service(unstarted, monkeypatch):
    (unstarted.home / "wsgram.py").write_text("raise SystemExit('the present directory was searched')")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda n: unstarted.run("run", "--", "echo", str(n), timeout=110), range(4)))
    assert [(each.returncode, each.stdout) for each in results] == [(0, f"{n}\n") for n in range(4)]
    assert (unstarted.state / "service.log").read_text().count("ManagedJobFactoryService") == 1

    first = running(unstarted.state)
    monkeypatch.setattr(os, "environ", unstarted.environment)
    with wsgram.Client(first.url.replace("127.0.0.1", "localhost"), transport="direct") as by_url:
        assert len(list(by_url.jobs())) == 4


@pytest.mark.long
def test_a_client_starts_it_again_after_a_crash_or_for_a_new_job(unstarted, monkeypatch):
    for name in ("HOME", "WSGRAM_STATE_DIR"):
        monkeypatch.setenv(name, unstarted.environment[name])
    with wsgram.Client(transport="direct") as client:
        job = client.submit(wsgram.JobDescription("echo", ["kept"]))
        job.wait(60)
        os.kill(running(unstarted.state).pid, signal.SIGKILL)
        eventually(lambda: not locked(unstarted.state))
        (unstarted.state / "address.json").unlink()
        assert job.output() == b"kept\n"

    with wsgram.Client(transport="direct", retry_seconds=0) as client:
        assert unstarted.run("stop").returncode == 0
        with pytest.raises(wsgram.UnreachableError):
            client.managers()
        assert not locked(unstarted.state)
        assert client.submit(wsgram.JobDescription("true")).wait(60).succeeded


def test_a_service_that_cannot_start_says_why(unstarted):
    (unstarted.state / "credentials").parent.mkdir()
    (unstarted.state / "credentials").write_text("in the way")
    result = unstarted.run("list")
    assert result.returncode == 125
    assert "service.log says" in result.stderr and "credentials" in result.stderr
