import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

import wsgram
from tests.support.relay import LOSE
from tests.support.service import eventually
from wsgram import JobDescription
from wsgram.wire.envelope import write_envelope
from wsgram.wire.faults import write_soap_fault

FULL = (500, write_envelope(None, write_soap_fault(wsgram.UnavailableFault("the disk is full"))))


@pytest.mark.parametrize("transport", ["zeep", "direct"])
def test_a_lost_answer_gives_one_job(relay, transport):
    name = str(uuid.uuid4())
    relay.plan = [LOSE, FULL, (502, b"<html>Bad Gateway</html>"), LOSE]
    with wsgram.Client(relay.url, transport=transport) as client:
        job = client.submit(JobDescription("/bin/true", name=name))
        assert len(relay.requests) == 5
        assert [status.id for status in client.jobs(name=name)] == [job.id]


def test_a_repeated_destroy_is_no_error_and_any_rank_is_not_taken_twice(relay):
    with wsgram.Client(relay.url, transport="direct") as client:
        job = client.submit(JobDescription("/bin/true", count=3, hold_state="Pending"))
        relay.plan = [LOSE]
        with pytest.raises(wsgram.UnreachableError):
            job.port.register(b"1 a")
        assert job.port.register(b"1 b") == 1
        relay.plan = [LOSE]
        job.destroy()
        with pytest.raises(wsgram.ResourceUnknownFault):
            job.destroy()


def test_the_connection_is_kept(relay):
    with wsgram.Client(relay.url) as client:
        for _ in range(5):
            client.managers()
    assert (len(relay.requests), len(relay.peers)) == (5, 1)


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (FULL, wsgram.UnavailableFault, "disk is full"),
        ((404, b"<html>nothing\nhere</html>"), wsgram.ProtocolError, "HTTP 404: <html>nothing here"),
        ((200, b""), wsgram.ProtocolError, "not SOAP"),
        ((403, b"go away"), wsgram.NotAuthorizedFault, "go away"),
    ],
)
def test_what_is_not_retried_or_no_longer(relay, answer, error, words):
    relay.plan = [answer]
    with wsgram.Client(relay.url, retry_seconds=0) as client, pytest.raises(error, match=words):
        client.managers()


def test_nobody_listens():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with wsgram.Client(url, retry_seconds=0.1) as client, pytest.raises(wsgram.UnreachableError, match=url):
            client.managers()
    assert not client.reached


def test_certificate_errors_are_not_retried(service, tmp_path):
    cases = [
        (service.url, {"trust": tmp_path / "missing.pem"}, "missing.pem"),
        (service.url, {"trust": service.ca, "expect": "/CN=someone else"}, "someone else"),
    ]
    for url, options, words in cases:
        client = wsgram.Client(url, credential=service.credential, retry_seconds=1000, **options)
        with client, pytest.raises(wsgram.CredentialError, match=words):
            client.managers()


def test_tls_to_a_service_without_it(service, open_service):
    options = {"credential": service.credential, "trust": service.ca, "retry_seconds": 0, "timeout": 0.5}
    client = wsgram.Client(open_service.url.replace("http:", "https:"), **options)
    with client, pytest.raises(wsgram.WsgramError, match="write http://"):
        client.managers()


def test_each_outage_of_a_wait_has_its_own_time(relay):
    with wsgram.Client(relay.url, transport="direct") as client:
        job = client.submit(JobDescription("/bin/true"))
        job.wait(60)
    relay.plan = [lambda: time.sleep(0.3) or LOSE] * 3
    with wsgram.Client(relay.url, transport="direct", retry_seconds=0.2) as client:
        assert client.job(job.id).wait().succeeded


def test_waits_ride_out_a_crash_and_another_ca_is_refused(start_service, service):
    own = start_service()
    with service.client(trust=own.ca) as client, pytest.raises(wsgram.CredentialError, match="not trusted"):
        client.managers()
    with own.client(transport="direct", expect="self") as client, ThreadPoolExecutor(3) as pool:
        job = client.submit(JobDescription("sh", ["-c", "echo a; until [ -e go ]; do sleep .02; done; echo b; exit 4"]))
        eventually(job.output)
        waits = [pool.submit(job.wait), pool.submit(lambda: next(wsgram.as_completed([job])))]
        output = pool.submit(lambda: b"".join(job.stream()))
        own.kill()
        (own.home / "go").touch()
        own.start()
        assert [each.result(60).exit_code for each in waits] == [4, 4]
        assert output.result(60) == b"a\nb\n"
