"""The requests of the original GT4.0 Java client, replayed, with the replies held to that client's quirks."""

import base64
import http.client
import io
import re
import socket
import uuid
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests.support.delegating import proxy_path
from tests.support.needs import shared
from tests.support.soap import Fault, Resource, body_of, find, in_seconds, name, refused, states, text

UUID = "[0-9a-f-]{36}"


def recorded(label):
    """The head and the body, without its chunk framing."""
    head, _, rest = shared(f"gt4/wire/client/{label}.http").read_bytes().partition(b"\r\n\r\n")
    stream, body = io.BytesIO(rest), b""
    while size := int(stream.readline(), 16):
        body += stream.read(size)
        stream.readline()
    return head.decode(), body.decode()


@pytest.fixture
def replay(plain, consumer):
    port = urlsplit(plain.url).port

    def send(label, to=None, changes=()):
        head, body = recorded(label)
        for pattern, value in [
            (r"127\.0\.0\.1:\d+", f"127.0.0.1:{port}"),
            (r"http://[^<]*/NotificationConsumerService", consumer.address),
            (rf"(?<=>){UUID}(?=</\w+:NotificationConsumerKey)", consumer.key),
            (r"(?<=TerminationTime>)20[^<]+", in_seconds(86400).isoformat(timespec="milliseconds")[:-6] + "Z"),
            (r"(?<=<JobID>)[^<]+", f"uuid:{uuid.uuid4()}"),
            *([(rf'(?<=mustUnderstand="0">){UUID}', to.key)] if to else []),
            *changes,
        ]:
            head, body = re.sub(pattern, value, head), re.sub(pattern, value, body)
        assert "example.org" not in body  # the replay stays on this machine
        if to:
            assert head.split()[1] == urlsplit(to.address).path
        data, reply = body.encode(), b""
        with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
            connection.sendall(b"%s\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (head.encode(), len(data), data))
            while more := connection.recv(65536):  # like that client, wait for the service to close
                reply += more
        response = http.client.HTTPResponse(SimpleNamespace(makefile=lambda _: io.BytesIO(reply)))
        response.begin()
        return body_of(response.read())

    return send


def endpoints(created):
    return [Resource.at(node) for node in created if name(node).endswith("Endpoint")]


def values(reply):
    return [(name(node), node.text) for node in reply]


def test_this_file_replays_every_recorded_request(request):
    labels = {path.stem for path in shared("gt4/wire/client").glob("*.http")} - {"notify-reply"}
    assert set(re.findall(r'replay\(\s*"([\w-]+)"', request.path.read_text())) == labels


def test_a_held_job_from_creation_to_destroy(plain, replay, consumer):
    job, subscription = endpoints(replay("create"))
    assert "ManagedExecutableJobService" in job.address
    seen = consumer.until("CleanUp")
    # The client ignores a repeated state, so the first CleanUp must already be held.
    assert states(seen) == ["Active", "CleanUp held"]
    for notify in seen:
        assert text(notify, "soapenv:Header/core:NotificationConsumerKey") == consumer.key
        assert find(notify, ".//wsnt:Message/job:stateChangeNotificationMessage") is not None
    assert values(replay("get-status", job))[:2] == [("types:state", "CleanUp"), ("types:holding", "true")]
    arguments = replay("get-description", job).iterfind(".//{*}argument")
    assert [node.text or "" for node in arguments] == ["-c", 'echo "$GREETING" && exit 3', "", " two  blanks é "]
    replay("release", job)
    assert text(consumer.until("Done")[-1], ".//types:exitCode") == "3"
    # Read by position: with a nil fault in between, the client would take the exit code for 0.
    expected = [("types:state", "Done"), ("types:holding", "false"), ("types:exitCode", "3")]
    assert values(replay("get-status", job)) == expected
    assert (plain.home / "out.txt").read_text() == "hello\nhello\n"

    replay("destroy-subscription", subscription)  # a fault here would keep the client from destroying the job
    replay("destroy-job", job)
    with refused("wsrp:ResourceUnknownFault"):
        replay("get-status", job)
    with refused("wsrl:ResourceUnknownFault"):
        replay("destroy-job", job)


def test_a_failed_job_has_its_fault_in_third_place(replay, consumer):
    job, _ = endpoints(replay("create", changes=[("/bin/sh", "/no/such/program")]))
    assert find(consumer.until("Failed")[-1], ".//faults:fault/faults:invalidPathFault") is not None
    state, _, fault, *code = replay("get-status", job)
    assert (state.text, name(fault[0])) == ("Failed", "faults:invalidPathFault")
    assert "0" not in [node.text for node in code]


def test_a_refused_creation_is_a_base_fault(replay):
    with refused("wsbf:BaseFault", "Nothing"):
        replay("create", changes=[(">Fork<", ">Nothing<")])


def test_a_batch_job(replay):
    (job,) = endpoints(replay("create-batch"))
    assert text(replay("set-termination-time", job), "wsrl:NewTerminationTime") == job["wsrl:TerminationTime"]
    assert job.reaches("Done")["types:exitCode"] == "0"


def test_a_later_subscription_and_a_registration(replay, held, consumer):
    assert "SubscriptionManagerService" in text(replay("subscribe", held), ".//wsa:Address")
    assert text(replay("register", held), "rdv:rank") == "0"
    assert base64.b64decode(held["rdv:RegistrantData"]) == b"1 3 red"
    held.release()
    assert states(consumer.until("Done"))[-1] == "Done"


def test_a_multi_job(replay, consumer):
    job, _ = endpoints(replay("create-multi"))
    assert "ManagedMultiJobService" in job.address
    assert states(consumer.until("Done"))[-1] == "Done"
    assert values(replay("get-status-multi", job)) == [("types:state", "Done"), ("types:holding", "false")]


def test_delegation_and_staging(plain, service, replay, consumer, tmp_path):
    factories = replay("get-delegation-endpoints")
    assert list(map(name, factories)) == ["job:delegationFactoryEndpoint", "job:stagingDelegationFactoryEndpoint"]
    offer = base64.b64decode(text(replay("get-certificate-chain"), "dlg:CertificateChain/wsse:BinarySecurityToken"))
    with refused("wsbf:BaseFault", "CertificateChain"):  # the recorded proxy is for another service's key
        replay("delegate")
    token = base64.encodebytes(proxy_path(service.credential, offer)).decode()
    change = (r"(?<=>)[^<>]+(?=</wsse:BinarySecurityToken>)", token)
    credentials = [Resource.at(replay("delegate", changes=[change])[0]) for _ in range(2)]

    (tmp_path / "in").mkdir()
    (tmp_path / "in/run.sh").write_text(
        '#!/bin/sh\nmkdir case1/out && test -s "$X509_USER_PROXY" && echo 1 >case1/out/r'
    )
    keys = dict.fromkeys(re.findall(rf"({UUID})</\w+:DelegationKey", recorded("create-staging")[1]))
    changes = [(old, new.key) for old, new in zip(keys, credentials, strict=True)]
    changes.append(("gsiftp://data.example.org", tmp_path.as_uri()))
    # As recorded, its <nodes> asks Fork for two hosts. GT4.0 ignored that.
    replay("create-staging", changes=changes)
    assert text(consumer.until("Failed")[-1], ".//faults:unsupportedFeatureFault/faults:attribute") == "hostCount"

    job, _ = endpoints(replay("create-staging", changes=[*changes, ("2:ppn=4", "1")]))
    job.reaches("Done")
    assert states(consumer.until("Done")) == ["StageIn", "Pending", "Active", "StageOut", "CleanUp", "Done"]
    assert (tmp_path / "out/r").read_text() == "1\n"
    assert not (plain.home / "case1").exists()
    assert replay("get-description", job).find(".//{*}transferCredentialEndpoint") is not None
    for credential in credentials:
        replay("destroy-credential", credential)
        assert credential.gone()


def test_secure_conversation_gets_a_fault_that_says_what_to_do(replay):
    with pytest.raises(Fault, match=r"SecureConversation.*setSecurityType"):
        replay("secure-conversation")
