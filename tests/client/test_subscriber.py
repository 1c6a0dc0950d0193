import contextlib
import http.client
import queue
import socket
from dataclasses import replace
from urllib.parse import urlsplit

import pytest

import wsgram
from wsgram import Endpoint, JobDescription, State, listener
from wsgram.model.subscriptions import StateMessage
from wsgram.wire.envelope import write_request
from wsgram.wire.markup import document, element
from wsgram.wire.names import RENDEZVOUS_TOPIC, STATE_TOPIC
from wsgram.wire.notification import SEQUENCE_HEADER, write_notice, write_notify


def post(address, data, headers=()):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)) as connection:
        connection.request("POST", "/", data, dict(headers))
        return connection.getresponse().status


def notify(consumer, state, sequence):
    body = write_notify(STATE_TOPIC, Endpoint("https://localhost/job", "a"), write_notice(StateMessage(state)))
    return post(consumer.address, write_request(consumer, "wsnt:Notify", body, element(SEQUENCE_HEADER, sequence)))


@pytest.mark.parametrize("tls", [False, True])
def test_a_job_s_states_arrive_in_order(client, tls):
    news = queue.SimpleQueue()
    with wsgram.Subscriber(news.put, tls=tls) as subscriber:
        assert subscriber.address.startswith("https:") == tls
        job = client.submit(JobDescription("sh", ["-c", "exit 3"]), subscriber=subscriber)
        got = [news.get(timeout=60) for _ in range(3)]
    assert [(each.state, each.exit_code) for each in got] == [("Active", None), ("CleanUp", None), ("Done", 3)]
    assert {each.job_id for each in got} == {job.id}
    job.subscription.destroy()


def test_subscribing_later_and_to_the_rendezvous(client):
    with wsgram.Subscriber() as subscriber:
        job = client.submit(JobDescription("/bin/true", hold_state="Pending"))
        job.subscribe(subscriber, RENDEZVOUS_TOPIC)
        job.port.register(b"3 red")
        assert subscriber.get(60).data == b"1 3 red"
        subscription = job.subscribe(subscriber)
        subscription.pause()
        subscription.resume()
        job.terminate()
        last = next(each for each in subscriber if each.last)
    assert (last.state, last.exit_code) == (State.FAILED, None)
    assert "cancelled" in last.fault.description


def test_only_the_secret_is_believed_and_repeats_are_dropped():
    with wsgram.Subscriber() as subscriber:
        consumer, other = subscriber.request().consumer, subscriber.request().consumer
        assert notify(replace(consumer, references=()), State.DONE, 1) == 403
        assert notify(replace(consumer, references=(document(element("wg:secret", "0" * 32)),)), State.DONE, 1) == 403
        sent = [(State.ACTIVE, 5), (State.ACTIVE, 5), (State.PENDING, 4), (State.DONE, 9), (State.DONE, 9)]
        assert {notify(consumer, *each) for each in sent} == {200}
        assert notify(other, State.PENDING, 1) == 200
    assert [each.state for each in subscriber] == [State.ACTIVE, State.DONE, State.PENDING]


def test_a_full_backlog_asks_for_the_message_again():
    with wsgram.Subscriber(backlog=1) as subscriber:
        consumer = subscriber.request().consumer
        assert [notify(consumer, State.ACTIVE, 1), notify(consumer, State.DONE, 2)] == [200, 503]
        subscriber.get(1)
        assert notify(consumer, State.DONE, 2) == 200
        assert subscriber.get(1).last
        with pytest.raises(wsgram.WaitTimeoutError):
            subscriber.get(0)


def test_bad_requests_and_idle_connections_keep_nobody_out(monkeypatch, capfd):
    monkeypatch.setattr(listener, "_CONNECTIONS", 4)
    with wsgram.Subscriber() as subscriber, contextlib.ExitStack() as stack:
        assert post(subscriber.address, b"<!DOCTYPE a []><a/>") == 400
        assert post(subscriber.address, b"", {"Content-Length": str(2**40)}) == 413
        assert post(subscriber.address, b"", {"Content-Length": "-1"}) == 411
        place = ("127.0.0.1", urlsplit(subscriber.address).port)
        idle = [stack.enter_context(socket.create_connection(place, 30)) for _ in range(8)]
        assert idle[0].recv(1) == b""
        assert notify(subscriber.request().consumer, State.ACTIVE, 1) == 200
        with pytest.raises(wsgram.AddressError, match="cannot listen"):
            wsgram.Subscriber(port=place[1])
    assert capfd.readouterr().err == ""


def test_a_public_name_turns_tls_on():
    with wsgram.Subscriber(public_host="laptop.example") as subscriber:
        assert subscriber.address.startswith("https://laptop.example:")
