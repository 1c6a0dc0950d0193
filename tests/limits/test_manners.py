"""What HTTP and SOAP ask of a server, for clients other than wsgram's own."""

import gzip
import http.client
import re
import socket
import ssl
from contextlib import suppress

import pytest
from lxml import etree

from tests.limits import raw
from tests.support.jobs import shell
from tests.support.service import eventually
from tests.support.soap import description, envelope
from wsgram.gsi.contexts import client_context
from wsgram.model.queries import WaitForChange
from wsgram.wire import names
from wsgram.wire.control import (
    write_wait_for_change,
)

LENGTH = f"Content-Length: {len(raw.ASK)}"


def get(path, *headers, method="GET", version="1.1"):
    return "\r\n".join([f"{method} {path} HTTP/{version}", "Host: localhost", *headers, "", ""]).encode()


def everything(connection):
    return b"".join(iter(lambda: connection.recv(2**16), b""))


def half_closed(service, data):
    with raw.connect(service) as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return everything(connection)


def statuses(replies):
    return [int(code) for code in re.findall(rb"HTTP/1\.1 (\d+) ", replies)]


def long_poll(service, job):
    return raw.request(
        service, envelope(write_wait_for_change(WaitForChange({job.id: job.status().version}, 100, True)))
    )


@pytest.mark.parametrize("path", ["/health", f"{names.SERVICES_PATH}{names.FACTORY}?wsdl", "/nothing"])
def test_head_is_get_without_the_body(capped, path):
    whole = half_closed(capped, get(path))
    assert statuses(whole) == [404 if path == "/nothing" else 200]
    assert half_closed(capped, get(path, method="HEAD")) == whole[: whole.index(b"\r\n\r\n") + 4] != whole


def test_a_jobs_output_by_head_and_by_http_1_0(capped, direct):
    job = direct.submit(shell("head -c 3000000 /dev/zero"))
    job.wait(60)
    path = f"{names.JOBS_PATH}{job.id}/stdout"
    head, _, body = half_closed(capped, get(path, method="HEAD")).partition(b"\r\n\r\n")
    assert (statuses(head), body) == ([200], b"")
    with raw.connect(capped) as connection:
        connection.sendall(get(path, version="1.0"))
        assert everything(connection).partition(b"\r\n\r\n")[2] == bytes(3000000)
    assert statuses(half_closed(capped, get(path) * 2 + get("/nothing"))) == [200, 200, 404]


@pytest.mark.parametrize(
    ("method", "path", "status", "allowed"),
    [
        ("OPTIONS", "*", 200, "GET, HEAD, OPTIONS"),
        ("OPTIONS", names.SERVICES_PATH + names.FACTORY, 200, "GET, HEAD, OPTIONS, POST"),
        ("DELETE", names.JOBS_PATH + "x/files", 405, "GET, HEAD, OPTIONS, PUT"),
        ("POST", "/health", 405, "GET, HEAD, OPTIONS"),
    ],
)
def test_methods(capped, method, path, status, allowed):
    reply = half_closed(capped, get(path, method=method))
    assert statuses(reply) == [status] and f"\r\nAllow: {allowed}\r\n".encode() in reply


@pytest.mark.parametrize(
    ("headers", "body", "expected", "words"),
    [
        (["Content-Encoding: gzip", "Content-Length: 20"], gzip.compress(b"", mtime=0), [415], "gzip"),
        (["Content-Encoding: identity, BR", LENGTH], raw.ASK, [415], "br"),
        (["Content-Encoding: identity", LENGTH], raw.ASK, [200], "CurrentTime"),
        (["Content-Type: text/xml; charset=klingon", LENGTH], raw.ASK, [415], "klingon"),
        (["Content-Type: text/xml; charset=zlib", LENGTH], raw.ASK, [415], "zlib"),
        (["Content-Type: text/xml; charset=us-ascii", "Content-Length: 1"], b"\xe9", [500], "charset"),
        (["Transfer-Encoding: gzip, chunked"], b"0\r\n\r\n", [501], "chunked"),
        (["Transfer-Encoding: chunked"], b"zz\r\n", [400], "chunk"),
        (["Transfer-Encoding: chunked"], b"1\r\nab\r\n0\r\n\r\n", [400], "chunk"),
        (["Transfer-Encoding: chunked", LENGTH], raw.ASK, [400], "Content-Length"),
        (["Transfer-Encoding: chunked"], b"0\r\nA: " + b"x" * 200_000, [431], "headers"),
        (["Expect: 100-Continue", LENGTH], raw.ASK, [100, 200], "CurrentTime"),
        (["Expect: miracles", LENGTH], raw.ASK, [417], "miracles"),
        (["Host: other", LENGTH], raw.ASK, [400], "Host"),
        (["Connection: Upgrade", "Upgrade: h2c", LENGTH], raw.ASK + get("/health"), [200, 200], "CurrentTime"),
        ([f"X: {'x' * 16_000}", LENGTH], raw.ASK, [200], "CurrentTime"),
        ([f"X: {'x' * 16_400}", LENGTH], raw.ASK, [431], "16384"),
        ([f"X: {'x' * 500_000}", LENGTH], raw.ASK, [431], "16384"),
        ([LENGTH], raw.ASK[:-1], [400], "before it was whole"),
        ([LENGTH, "Connection: close"], raw.ASK + get("/health"), [200], "CurrentTime"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_odd_requests(capped, headers, body, expected, words):
    reply = half_closed(capped, raw.head(capped, *headers) + body)
    assert statuses(reply) == expected and words.encode() in reply


def test_odd_request_lines(capped):
    assert statuses(half_closed(capped, get("/" + "x" * 20_000))) == [414]
    assert statuses(half_closed(capped, get("/health", version="2.0"))) == [505]
    assert statuses(half_closed(capped, b"hello\r\n")) == [400]


def test_pipelined_requests_are_answered_in_order(capped):
    three = raw.request(capped) + get("/nothing") + raw.request(capped, b"<a/>")
    assert statuses(half_closed(capped, three * 400)) == [200, 404, 500] * 400


@pytest.mark.parametrize(
    ("charset", "codec", "declared"),
    [
        ("iso-8859-1", "latin-1", None),
        ('"ISO-8859-1"; action=x', "latin-1", "UTF-8"),
        ("windows-1252", "cp1252", None),
        ("utf-16", "utf-16", None),
        ("utf-16", "utf-16-be", "UTF-16"),
        ("UTF-16LE", "utf-16-le", None),
        ("iso-8859-1", "utf-8-sig", None),
        ("utf-8", "utf-8", "ISO-8859-1"),
        ("utf-8", "latin-1", "ISO-8859-1"),
        ("", "latin-1", "ISO-8859-1"),
    ],
)
def test_charsets(capped, direct, charset, codec, declared):
    job = description("/bin/echo", "grüße", more="<desc:holdState>Pending</desc:holdState>")
    text = envelope(f"<job:createManagedJob>{job}</job:createManagedJob>").decode()
    body = (f'<?xml version="1.0" encoding="{declared}"?>' * bool(declared) + text).encode(codec)
    head = raw.head(capped, f"Content-Type: text/xml; Charset={charset}", f"Content-Length: {len(body)}")
    status, answer = raw.exchange(capped, head + body)
    assert status == 200, answer
    made = direct.job(etree.fromstring(answer).findtext(".//{*}ResourceID"))
    assert made.description().arguments == ("grüße",)


def test_soap_1_2_is_a_version_mismatch(capped):
    newer = raw.ASK.replace(names.NAMESPACES["soapenv"].encode(), b"http://www.w3.org/2003/05/soap-envelope")
    status, answer = raw.exchange(capped, raw.request(capped, newer))
    root = etree.fromstring(answer)
    assert (status, root.findtext(".//faultcode")) == (500, "soapenv:VersionMismatch")
    assert root.find(".//{*}SupportedEnvelope").get("qname") == "soapenv:Envelope"


def test_a_half_closed_long_poll_gets_the_change(capped, direct):
    job = direct.submit(shell("true", hold_state="Pending"))
    with raw.connect(capped) as connection:
        connection.sendall(long_poll(capped, job))
        connection.shutdown(socket.SHUT_WR)
        connection.recv(1, socket.MSG_PEEK)  # the service has noticed
        job.release()
        status, answer = raw.answer(connection)
    assert status == 200 and b"Done" in answer


def test_the_long_poll_of_a_caller_who_left_is_ended(capped, direct):
    def polls(count):
        return f"wsgram_long_polls {count}.0".encode() in half_closed(capped, get("/metrics"))

    with raw.connect(capped) as connection:
        connection.sendall(long_poll(capped, direct.submit(shell("true", hold_state="Pending"))))
        eventually(lambda: polls(1))
    eventually(lambda: polls(0))


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize("notify", [False, True])
def test_half_closed_tls_gets_its_reply(service, version, notify):
    context = client_context(service.credential, service.ca, check_host=False)
    context.maximum_version = version
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = context.wrap_bio(incoming, outgoing)
    body = envelope(f"<job:createManagedJob>{description('/bin/true')}</job:createManagedJob>")
    with raw.connect(service) as connection:
        while True:
            with suppress(ssl.SSLWantReadError):
                tls.do_handshake()
                break
            connection.sendall(outgoing.read())
            incoming.write(connection.recv(2**16))
        tls.write(raw.request(service, body))
        if notify:
            with suppress(ssl.SSLWantReadError):
                tls.unwrap()
        connection.sendall(outgoing.read())
        connection.shutdown(socket.SHUT_WR)
        incoming.write(everything(connection))
    reply = b""
    with suppress(ssl.SSLZeroReturnError):
        while piece := tls.read(2**16):
            reply += piece
    assert statuses(reply) == [http.client.OK] and b"createManagedJobResponse" in reply
