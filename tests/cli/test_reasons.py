"""A command that waits says why, also when it is sub-jobs that wait, or a rendezvous."""

import os
import socket
import subprocess

import pytest

from tests.support.commands import line_with, started
from tests.support.jobs import shell
from tests.support.service import BIN, Service
from wsgram import IndexRange


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("plain"), '[service]\nmanagers = ["Fork"]', secure=False) as running:
        yield running


@pytest.mark.parametrize("command", ["run", "wait"])
def test_the_tasks_of_a_bulk_job_say_why_they_wait(plain, command):
    with plain.client(transport="direct") as client:
        first = client.submit(shell("true", queue_hold=True))
        if command == "run":
            argv = ["--array", "1-3", "--after", first.id, "--", "/bin/true"]
        else:
            argv = [client.submit(shell("true", array=IndexRange(1, 3), after=[first.id])).id]
        with started(plain, command, *argv) as process:
            line = line_with(process.stderr, "sub-job")
            assert f"sub-job 1 and others are Unsubmitted: waiting for job {first.id}" in line
            first.release()
            assert process.wait(60) == 0


def test_a_rendezvous_tells_of_an_outage():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        handle = f"http://127.0.0.1:{deaf.getsockname()[1]}/wsrf/services/ManagedExecutableJobService?id"
        variables = os.environ | {"GLOBUS_GRAM_JOB_HANDLE": handle, "WSGRAM_JOB_TOKEN": "token"}
        argv = [BIN / "wsgram", "rendezvous", "data"]
        with subprocess.Popen(argv, env=variables, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert "trying again" in process.stderr.readline()
            finally:
                process.kill()
