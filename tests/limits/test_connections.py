"""Slow, idle and too many connections."""

import select
from contextlib import ExitStack, suppress

import pytest

from tests.limits import raw
from tests.support.crashes import tracebacks
from tests.support.jobs import shell
from tests.support.service import eventually
from wsgram.model.queries import WaitForChange

CONFIG = "[limits]\nrequest_seconds = 0.6\nidle_seconds = 0.6\n"


def closed(connection):
    with suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


@pytest.mark.parametrize("start", ["head", "body", "chunks"])
def test_a_request_that_trickles_in_is_refused(capped, start):
    sent, drop = {
        "head": (raw.head(capped)[:-2], b"X"),
        "body": (raw.head(capped, "Content-Length: 100000"), b" "),
        "chunks": (raw.head(capped, "Transfer-Encoding: chunked"), b"1\r\n \r\n"),
    }[start]
    with raw.connect(capped) as connection:
        connection.sendall(sent)
        while not select.select([connection], [], [], 0.05)[0]:
            connection.sendall(drop)
        status, body = raw.answer(connection)
    assert (status, b"limits.request_seconds" in body) == (408, True)


def test_silent_and_idle_connections_are_closed_and_a_long_poll_is_not(capped, direct):
    job = direct.submit(shell("true", hold_state="Pending"))
    with raw.connect(capped) as silent, raw.connect(capped) as idle:
        idle.sendall(raw.request(capped))
        assert raw.answer(idle)[0] == 200
        assert not job.factory.wait_for_change(WaitForChange({job.id: job.status().version}, 1.2)).jobs
        assert closed(silent) and closed(idle)


def test_a_caller_that_never_reads_is_dropped(capped):
    ask = b"GET /wsgram/schemas/gram/description.xsd HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with raw.connect(capped) as connection, pytest.raises(ConnectionError):
        for _ in range(10_000):
            connection.sendall(ask * 100)
    assert not tracebacks(capped)


@pytest.mark.parametrize("limit", ["connections", "connections_per_user"])
def test_one_connection_too_many_is_told_so(start_service, limit):
    service = start_service(f"[limits]\n{limit} = 20", secure=False)
    with ExitStack() as stack:
        for _ in range(20):
            connection = stack.enter_context(raw.connect(service))
            connection.sendall(raw.request(service))
            assert raw.answer(connection)[0] == 200
        status, body = raw.exchange(service, raw.request(service))
        assert (status, f"limits.{limit}, 20" in raw.fault(body)) == (503, True)
        connection.close()
        eventually(lambda: raw.exchange(service, raw.request(service))[0] == 200)


def test_connections_that_never_shake_hands_lock_nobody_out(start_service):
    service = start_service("[limits]\nconnections = 20\nrequest_seconds = 600")
    with ExitStack() as stack:
        strangers = [stack.enter_context(raw.connect(service)) for _ in range(300)]
        with service.client(transport="direct", retry_seconds=0) as client:
            assert client.submit(shell("exit 4")).wait(30).exit_code == 4
        assert all(map(closed, strangers[:200]))
