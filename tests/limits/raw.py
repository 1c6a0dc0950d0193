"""HTTP by hand, for requests that no library would send."""

import http.client
import socket
from urllib.parse import urlsplit

from lxml import etree

from tests.support.soap import envelope
from wsgram.wire.names import NAMESPACES

ASK = envelope("<wsrp:GetResourceProperty>wsrl:CurrentTime</wsrp:GetResourceProperty>")


def connect(service):
    url = urlsplit(service.url)
    return socket.create_connection((url.hostname, url.port), timeout=30)


def head(service, *headers):
    lines = [f"POST {urlsplit(service.url).path} HTTP/1.1", "Host: localhost", *headers]
    return "\r\n".join([*lines, "", ""]).encode()


def request(service, body=ASK):
    return head(service, f"Content-Length: {len(body)}") + body


def answer(connection):
    """The status and the body."""
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        return response.status, response.read()


def exchange(service, data):
    with connect(service) as connection:
        connection.sendall(data)
        return answer(connection)


def fault(body):
    """The words of a SOAP fault, which must be one that the service meant to send."""
    node = etree.fromstring(body).find("soapenv:Body/soapenv:Fault", NAMESPACES)
    assert node is not None, body[:500]
    words = node.findtext("faultstring")
    assert "internal error" not in words and b"Traceback" not in body
    return words
