"""A light load generator: one fixed request, over and over, on kept TLS connections."""

import select
import socket
import ssl
import time
from urllib.parse import urlsplit

from tests.benchmarks.measuring import CLIENTS
from wsgram.wire.envelope import CONTENT_TYPE, write_request
from wsgram.wire.markup import qname
from wsgram.wire.names import action

SECONDS = 5
OPERATION = "wsrp:GetResourceProperty"


def state_request(endpoint):
    return request(endpoint, OPERATION, qname(OPERATION, "types:state"))


def request(endpoint, operation, element):
    body, url = write_request(endpoint, operation, element), urlsplit(endpoint.address)
    head = f"POST {url.path} HTTP/1.1\r\nHost: {url.netloc}\r\nContent-Type: {CONTENT_TYPE}\r\n"
    return f'{head}SOAPAction: "{action(operation)}"\r\nContent-Length: {len(body)}\r\n\r\n'.encode() + body


def connect(service, port):
    context = ssl.create_default_context(cafile=service.ca)
    context.load_cert_chain(service.credential)
    plain = socket.create_connection(("127.0.0.1", port), 60)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(plain, server_hostname="localhost")


def receive(connection):
    reply = b""
    while not reply.endswith(b"Envelope>"):
        data = connection.recv(65536)
        assert data, "the connection was dropped"
        reply += data
    assert reply.startswith(b"HTTP/1.1 200"), reply
    return reply


def rate(service, port, request):
    """Replies a second, and the share of a core that the generator used."""
    connections = {each.fileno(): each for each in (connect(service, port) for _ in range(CLIENTS))}
    poller = select.poll()
    for connection in connections.values():
        poller.register(connection, select.POLLIN)
        connection.sendall(request)
    count, began, cpu = 0, time.perf_counter(), time.process_time()
    while (took := time.perf_counter() - began) < SECONDS:
        for number, _ in poller.poll(1000):
            assert b">Active<" in receive(connections[number])
            connections[number].sendall(request)
            count += 1
    for connection in connections.values():
        connection.close()
    return round(count / took), round((time.process_time() - cpu) / took, 2)
