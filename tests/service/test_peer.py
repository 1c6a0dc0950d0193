"""The service's own requests, against peers on loopback that answer from a script."""

import contextlib
import json
import socket
import subprocess
import sys
import threading

import pytest

CALLER = """
import json, sys
from twisted.internet import task
from wsgram_service.outgoing.peer import Peer
from wsgram_service.tasks.messages import NetworkRule

async def main(reactor):
    peer = Peer(sys.argv[1], NetworkRule(allow=("127.0.0.1",)), None, None)
    for _ in range(int(sys.argv[2])):
        try:
            status, body = await peer.post("act", b"<x/>", float(sys.argv[3]), 10)
            print(json.dumps([status, body[:11].decode()]))
        except Exception as error:
            print(json.dumps([type(error).__name__, str(error)]))
        await task.deferLater(reactor, float(sys.argv[4]))
task.react(main)
"""
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
ANSWERED = [200, "ok"]


def exchange(*connections, posts=1, seconds=30, pause=0):
    """Each connection is its answers, after which it is closed; None waits for the caller to hang up."""
    requests = []

    def serve():
        for number, answers in enumerate(connections, 1):
            with listener.accept()[0] as connection, contextlib.suppress(ConnectionError):
                if number == len(connections):
                    listener.close()
                for answer in answers:
                    request = b""
                    while not request.endswith(b"<x/>") and (data := connection.recv(4096)):
                        request += data
                    if not request:
                        break
                    requests.append((number, request))
                    connection.recv(1) if answer is None else connection.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a;b?c=d"
        threading.Thread(target=serve, daemon=True).start()
        words = [sys.executable, "-c", CALLER, url, *map(str, (posts, seconds, pause))]
        done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert not done.stderr
    assert all(request.startswith(b"POST /a;b?c=d HTTP/1.1\r\n") for _, request in requests)
    return [json.loads(line) for line in done.stdout.splitlines()], [number for number, _ in requests]


def test_a_connection_is_kept():
    assert exchange([OK, OK, OK], posts=3) == ([ANSWERED] * 3, [1, 1, 1])


@pytest.mark.parametrize("pause", [0, 0.2])
def test_a_peer_that_closes_unannounced_is_asked_again(pause):
    assert exchange([OK], [OK], posts=2, pause=pause) == ([ANSWERED] * 2, [1, 2])


@pytest.mark.parametrize("answer", [OK.replace(b"1.1", b"1.0"), OK.replace(b"OK", b"OK\r\nConnection: close")])
def test_nothing_is_sent_to_a_peer_that_said_it_would_close_and_is_gone(answer):
    (first, second), _ = exchange([answer], posts=2)
    assert (first, second[0]) == (ANSWERED, "NotSentError")


def test_a_request_that_was_read_may_have_had_effect():
    (_, (kind, _)), read = exchange([OK, b""], posts=2)
    assert (kind, read) == ("UnreachableError", [1, 1])


@pytest.mark.parametrize("answers", [[None], [OK[:-1], None]])
def test_the_time_limit_covers_the_whole_answer(answers):
    ((kind, text),), _ = exchange(answers, seconds=1)
    assert (kind, text.endswith("no answer in 1 s")) == ("UnreachableError", True)


def test_a_long_body_is_cut_and_its_connection_is_not_kept():
    endless = b"HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\n" + b"x" * 100
    assert exchange([endless], [OK], posts=2) == ([[200, "x" * 11], ANSWERED], [1, 2])
