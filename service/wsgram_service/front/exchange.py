"""One HTTP request and its reply, and the connection that they travel on."""

import math
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Protocol

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from twisted.web import http

from wsgram.model.errors import LimitExceededFault, ServiceFault
from wsgram.wire.envelope import CONTENT_TYPE, write_envelope
from wsgram.wire.faults import write_soap_fault

if TYPE_CHECKING:
    from wsgram_service.front.server import Server

TEXT = "text/plain; charset=utf-8"
_STATUS_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}\r\n".encode() for status in HTTPStatus}
_TLS_HELLO = b"\x16\x03"
_LINGER_SECONDS = 2.0


class Handler(Protocol):
    """What a route does with a request's body."""

    def chunk(self, data: bytes) -> None: ...

    def end(self) -> None: ...


class Connection(http.HTTPChannel):
    """The server's watchdog drops it at its `deadline`: that costs less than a timer for each request."""

    transport: Any
    requests: Any
    _networkProducer: Any
    requestFactory: Any
    _command: Any
    _path: Any

    def __init__(self, server: "Server") -> None:
        super().__init__()
        self.server = server
        self.requestFactory = Exchange
        self.deadline = time.monotonic() + server.limits.request_seconds
        self.user: str | None = None
        self.idle = False
        self.discarding = False
        self.answered: Exchange | None = None  # the next request waits until the caller has taken this one's reply

    def connectionMade(self) -> None:
        super().connectionMade()
        self.server.connections.add(self)

    def dataReceived(self, data: bytes) -> None:
        if self.discarding:
            return
        if self.user is None and data[:2] == _TLS_HELLO and not self.requests:
            self._respondToBadRequestAndDisconnect()  # or the client would wait for a handshake until its timeout
            return
        if self.idle:
            self.idle = False
            self.allow(self.server.limits.request_seconds)
        super().dataReceived(data)

    def headerReceived(self, line: bytes) -> bool:
        try:
            return bool(super().headerReceived(line))
        except ValueError:  # a Content-Length of thousands of digits
            self._respondToBadRequestAndDisconnect()
            return False

    def pauseProducing(self) -> None:
        """The caller is not reading. Twisted would go on taking its requests if one is being answered just now."""
        super().pauseProducing()
        if self._handlingRequest:
            self._networkProducer.pauseProducing()

    def resumeProducing(self) -> None:
        super().resumeProducing()
        if self._handlingRequest:
            self._networkProducer.resumeProducing()
        answered, self.answered = self.answered, None
        if answered and not answered.closed:
            answered.finish()

    def allow(self, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds

    def expire(self) -> None:
        """A request that has been too slow to arrive is told so. Any other connection is just dropped."""
        if self.requests and not self.discarding and not self.requests[-1].complete:
            seconds = self.server.limits.request_seconds
            self.requests[-1].refuse(
                408, LimitExceededFault(f"the request took more than limits.request_seconds, {seconds:g}")
            )
        else:
            self.drop()

    def drop(self) -> None:
        self.deadline = math.inf
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.server.forget(self)
        super().connectionLost(reason)


class Exchange(http.Request):
    """The route is chosen when the headers are in, so that a stranger's or an oversized body is never kept."""

    client: Any
    host: Any

    def __init__(self, channel: Connection, queued: Any = False) -> None:
        super().__init__(channel, parsePOSTFormSubmission=False)
        self.connection = channel
        self.length: int | None = None
        self.closed = False  # the caller has gone
        self.complete = False
        self._handler: Handler | None = None
        self._on_close: list[Callable[[], None]] = []

    def header(self, name: bytes) -> str | None:
        values = self.requestHeaders.getRawHeaders(name)
        return values[-1].decode("latin-1") if values else None

    def on_close(self, callback: Callable[[], None]) -> None:
        self._on_close.append(callback)
        if self.closed:
            callback()

    def parseCookies(self) -> None:
        """There are none to parse."""

    def gotLength(self, length: int | None) -> None:
        self.method, self.uri, self.length = self.connection._command, self.connection._path, length
        self._handler = self.connection.server.route(self)

    def handleContentChunk(self, data: bytes) -> None:
        if self._handler and not self.connection.discarding:
            self._handler.chunk(data)

    def requestReceived(self, command: bytes, path: bytes, version: bytes) -> None:
        self.clientproto, self.complete = version, True
        if self.connection.discarding:
            self.connection.loseConnection()
        elif self._handler:
            self.connection.deadline = math.inf
            handler, self._handler = self._handler, None
            handler.end()

    def reply(self, status: int, content_type: str, body: bytes) -> None:
        """In one write. Before the request is all in, this also gives the connection up."""
        connection = self.connection
        if self.closed or connection.discarding:
            return
        closing = b"" if connection.persistent and self.complete else b"Connection: close\r\n"
        head = b"%bContent-Type: %b\r\nContent-Length: %d\r\nX-Content-Type-Options: nosniff\r\n%b\r\n"
        connection.write(head % (_STATUS_LINES[status], content_type.encode(), len(body), closing) + body)
        self.startedWriting = 1
        if self.complete:
            self.finish()
            return
        # Closing on unread data would reset the connection, and could take the reply with it.
        connection.discarding = True
        connection.transport.resumeProducing()  # an upload may have paused it
        self.requestHeaders.removeHeader(b"Expect")  # so that no "100 Continue" follows
        connection.allow(_LINGER_SECONDS if (self.length or 0) < 2**26 else 10 * _LINGER_SECONDS)

    def refuse(self, status: int, fault: ServiceFault) -> None:
        """As a SOAP fault, or on a route that is not SOAP, as text."""
        if self.method == b"POST":
            self.reply(status, CONTENT_TYPE, write_envelope(None, write_soap_fault(fault)))
        else:
            self.reply(status, TEXT, f"{fault}\n".encode(errors="backslashreplace"))

    def finish(self) -> None:
        self.connection.idle = True
        self.connection.allow(self.connection.server.limits.idle_seconds)
        self._on_close.clear()
        if self.connection._waitingForTransport:
            self.connection.answered = self
        else:
            super().finish()

    def connectionLost(self, reason: Failure) -> None:
        self.closed = True
        super().connectionLost(reason)
        callbacks, self._on_close = self._on_close, []
        for callback in callbacks:
            callback()
