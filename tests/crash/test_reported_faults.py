"""Faults that users of job systems report, on Fork and through the whole service.

`tests/managers/` has those that every manager shares, and `tests/interop/` those of the protocol.
"""

import os
import signal
import sys

import pytest

from tests.support.crashes import tracebacks
from tests.support.jobs import counted, reach, runs, shell
from tests.support.service import Service, alive, eventually
from tests.support.soap import Fault, Resource, description
from wsgram import Cause, JobDescription

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("faults"), secure=False, environment=ASCII) as running:
        yield running
        assert not tracebacks(running)


@pytest.fixture
def client(service):
    with service.client(transport="direct") as connected:
        yield connected


def test_bytes_stay_intact_in_an_ascii_locale_through_a_crash_and_for_a_new_client(service, client, tmp_path):
    word = "é 😀 \udcff"
    (folder := tmp_path / word).mkdir()
    script = r'printf "%s|%s|\376" "$1" "$WORD"; exit 3'
    fields = {"environment": {"WORD": word}, "directory": folder, "stdout": word, "name": "é 😀"}
    job = client.submit(shell(script, word, hold_state="Pending", **fields), job_id="é")
    missing = client.submit(JobDescription(folder / "absent"))
    missing.wait(30)
    service.kill()
    service.start()
    job.release()
    job.wait(30)
    expected = os.fsencode(f"{word}|{word}|") + b"\xfe"
    assert (folder / word).read_bytes() == expected
    assert service.run("output", job.id, text=False).stdout == expected
    assert service.run("wait", job.id).returncode == 3
    assert [status.id for status in client.jobs(name="é 😀")] == [job.id]
    assert missing.status().fault.path == f"{tmp_path}/é 😀 \\xff/absent"  # XML cannot hold the byte


def test_a_kill_from_outside_is_no_success(client):
    job = client.submit(JobDescription("/bin/sleep", ["60"]))
    os.kill(int(reach(job, "Active").native_id), signal.SIGKILL)
    status = job.wait(30)
    assert (status.state, status.shell_code, "SIGKILL" in status.fault.description) == ("Failed", 137, True)


def test_a_job_past_its_memory_is_failed_naming_the_limit(client):
    hog = "import time; kept = b'x' * 150 * 2**20; time.sleep(60)"
    fault = client.submit(JobDescription(sys.executable, ["-c", hog], max_memory_mb=50)).wait(60).fault
    assert (fault.cause, fault.attribute) == (Cause.MEMORY_LIMIT, "maxMemory")


@pytest.mark.long
def test_a_limit_on_time_holds_while_the_service_is_down(service, client):
    job = client.submit(JobDescription("/bin/sleep", ["60"], max_wall_seconds=1))
    pid = int(eventually(lambda: job.status().native_id))
    service.kill()
    eventually(lambda: not alive(pid))
    service.start()
    assert job.wait(30).fault.cause is Cause.TIME_LIMIT


def test_no_option_is_dropped_in_silence(service, client, tmp_path):
    with pytest.raises(Fault, match="maxWalltime"):
        Resource(service.url).submit(description("/bin/true", more="<desc:maxWalltime>1</desc:maxWalltime>"))
    fault = client.submit(counted(tmp_path / "runs", "a", native=["--gpus=1"])).wait(30).fault
    assert "native" in fault.description and not runs(tmp_path / "runs")
