"""The default limits keep a request from taking the service's memory, which is capped here."""

import os
import select
from contextlib import ExitStack, suppress

import pytest

from tests.limits import raw
from tests.support.service import eventually
from tests.support.soap import Fault, Resource, description, envelope
from wsgram import JobDescription
from wsgram_service.config.settings import Limits

BODY_BYTES = Limits().body_bytes


def refusal(service, body):
    status, answer = raw.exchange(service, raw.request(service, body))
    assert status >= 400
    return raw.fault(answer)


def creation(job):
    return envelope(f"<job:createManagedJob>{job}</job:createManagedJob>")


@pytest.mark.parametrize("expect", [[], ["Expect: 100-continue"]])
def test_a_body_that_is_announced_too_large_is_refused_before_it_is_sent(capped, expect):
    status, answer = raw.exchange(capped, raw.head(capped, f"Content-Length: {2**40}", *expect))
    assert (status, "limits.body_bytes" in raw.fault(answer)) == (413, True)


@pytest.mark.parametrize("endless_chunk", [False, True])
def test_a_chunked_body_is_counted_as_it_comes(capped, endless_chunk):
    piece = b"x" * 2**20
    with raw.connect(capped) as connection:
        connection.sendall(raw.head(capped, "Transfer-Encoding: chunked") + b"ffffffffff\r\n" * endless_chunk)
        for _ in range(1000):
            if select.select([connection], [], [], 0)[0]:
                break
            connection.sendall(piece if endless_chunk else b"100000\r\n%b\r\n" % piece)
        status, answer = raw.answer(connection)
    assert (status, "limits.body_bytes" in raw.fault(answer)) == (413, True)


def test_a_large_chunked_body_within_the_limit_is_served(capped):
    body = raw.ASK + b"<!--%b-->" % (b" " * 2**20) * 15
    chunks = b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in (body[:100], body[100:], b""))
    assert raw.exchange(capped, raw.head(capped, "Transfer-Encoding: chunked") + chunks)[0] == 200


def test_a_flood_of_elements_is_refused(capped):
    flood = "<a/>" * (BODY_BYTES // 4 - 2000)
    body = creation(description("/bin/true", more=f"<desc:extensions>{flood}</desc:extensions>"))
    assert "limits.description_elements" in refusal(capped, body)


@pytest.mark.parametrize("equals", ["=", "= "])
def test_a_flood_of_attributes_is_refused(capped, equals):
    node = "<a " + " ".join(f'{letter}{equals}""' for letter in "abcdefghijklmnopqrstuvwxyz") + "/>"
    flood = node * (BODY_BYTES // len(node) - 100)
    body = creation(description("/bin/true", more=f"<desc:extensions>{flood}</desc:extensions>"))
    assert "limits." in refusal(capped, body)


def test_many_large_bodies_at_once_are_not_all_kept(capped):
    almost = raw.head(capped, f"Content-Length: {BODY_BYTES}") + b" " * (BODY_BYTES - 1)
    with ExitStack() as stack:
        connections = [stack.enter_context(raw.connect(capped)) for _ in range(32)]
        for connection in connections:
            with suppress(ConnectionError):
                connection.sendall(almost)
        status, answer = raw.answer(connections[-1])
        assert (status, "limits.body_bytes" in raw.fault(answer)) == (503, True)
    large = raw.request(capped, raw.ASK + b"<!--%b-->" % (b" " * 2**20) * 15)
    eventually(lambda: raw.exchange(capped, large)[0] == 200)


def test_one_large_property_is_not_multiplied(capped, direct):
    job = direct.submit(JobDescription("/bin/true", ["x" * 2**20] * 6, hold_state="Pending"))
    resource = Resource.named(job.endpoint.address, job.id)
    with pytest.raises(Fault, match=r"limits\.body_bytes"):
        resource.get_many(*["desc:serviceLevelAgreement"] * 100)
    job.destroy()


@pytest.mark.long
def test_defaults_do_not_multiply_a_description_without_bound(capped):
    defaults = description("/bin/true", "x" * 2**20, tag="multiJob", more="<desc:job/>" * 5000)
    assert "limits.body_bytes" in refusal(capped, creation(defaults))


@pytest.mark.parametrize("depth", [Limits().xml_depth, 300, 1_000_000])
def test_depth(capped, depth):
    assert "limits." in (words := refusal(capped, envelope("<a>" * depth + "</a>" * depth)))
    assert "limits.xml_depth" in words or depth > Limits().description_elements


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entity_bombs(capped, encoding):
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    nested = f'<!DOCTYPE x [<!ENTITY e0 "bomb">{levels}]>', "&e12;"
    wide = f'<!DOCTYPE x [<!ENTITY e "{"x" * 100_000}">]>', "&e;" * 100_000
    for doctype, use in (nested, wide):
        for place in (f"<desc:queue>{use}</desc:queue>", f'<desc:queue a="{use}"/>'):
            body = doctype + creation(description("/bin/true", more=place)).decode()
            words = refusal(capped, body.encode(encoding))
            assert "DOCTYPE" in words or (encoding == "utf-16" and "entity" in words.lower())


@pytest.mark.parametrize(
    ("doctype", "use"),
    [
        ('<!DOCTYPE x [<!ENTITY e SYSTEM "{}">]>', "<desc:queue>&e;</desc:queue>"),
        ('<!DOCTYPE x [<!ENTITY % e SYSTEM "{}">%e;]>', ""),
        ('<!DOCTYPE x SYSTEM "{}">', ""),
        (
            "",
            '<desc:queue><xi:include xmlns:xi="http://www.w3.org/2001/XInclude" parse="text" href="{}"/></desc:queue>',
        ),
    ],
)
def test_no_file_is_opened_for_a_request(capped, tmp_path, doctype, use):
    """A parser that opened this FIFO would hang, and never answer."""
    os.mkfifo(fifo := tmp_path / "fifo")
    body = (doctype + creation(description("/bin/true", more=use)).decode()).replace("{}", fifo.as_uri())
    assert ("DOCTYPE" if doctype else "queue") in refusal(capped, body.encode())


def test_endless_headers_are_cut_off(capped):
    with raw.connect(capped) as connection:
        connection.sendall(raw.head(capped, *(f"X-{n}: {'x' * 100}" for n in range(200)))[:-2])
        assert raw.answer(connection)[0] == 431
