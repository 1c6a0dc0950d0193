"""Without security, which also lets a relay come between the command and the service."""

import signal
import uuid

import pytest

from tests.support.jobs import counted, gated, runs
from tests.support.relay import LOSE, Relay
from tests.support.service import Service
from wsgram import State


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("open"), secure=False) as running:
        yield running


def test_habits_are_accepted_and_demands_refused(globusrun, service):
    done = globusrun("-submit", "-F", service.url, "-S", "-J", "-ipv6", "-passive", "-nodcau", "-c", "true")
    assert "delegation needs https" in done.stderr and "Delegating" not in done.stderr
    assert "-p needs https" in globusrun("-submit", "-F", service.url, "-p", "-c", "true", code=255).stderr


def test_a_lost_answer_gives_no_second_job(globusrun, service, tmp_path):
    with Relay(service.url) as relay:
        relay.plan = [LOSE]
        globusrun("-submit", "-F", relay.url, "-f", globusrun.file(counted(tmp_path / "log", "a")))
    assert runs(tmp_path / "log") == ["a"]


def test_ctrl_c_during_the_request_leaves_no_job(globusrun, service, client, tmp_path):
    name = str(uuid.uuid4())
    job = globusrun.file(gated(tmp_path / "go", name=name, hold_state=State.PENDING))
    with Relay(service.url) as relay:
        relay.plan = [lambda: process.send_signal(signal.SIGINT)]
        with globusrun.started("-submit", "-F", relay.url, "-f", job) as process:
            assert process.stderr.read().endswith("Canceling...Canceled.\nDestroying job...Done.\n")
            assert process.wait() == 130
    assert not list(client.jobs(name=name))
