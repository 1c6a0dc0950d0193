"""From a connection's bytes to the parts of its requests, in their order."""

from collections import deque
from dataclasses import dataclass, field

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser

HEAD_BYTES = 16 * 1024
_SLICE_BYTES = 2048
_FRAMING = (b"content-length", b"transfer-encoding")


@dataclass(slots=True)
class Head:
    method: bytes = b""
    uri: bytes = b""
    version: str = ""
    keep_alive: bool = False
    headers: dict[bytes, list[bytes]] = field(default_factory=dict)  # by name, in lower case
    length: int | None = None  # of the body
    size: int = 0


@dataclass(frozen=True, slots=True)
class Malformed:
    """Nothing follows this. `head` has as much of the request as could be read."""

    status: int
    reason: str
    head: Head


#: A request is a Head, the pieces of its body, and None.
Part = Head | bytes | Malformed | None


class RequestParser:
    """httptools cannot be paused, so what it finds waits in `parts`. The `on_` methods are its callbacks."""

    def __init__(self) -> None:
        self.parts: deque[Part] = deque()
        self.head: Head | None = None  # of the request that is arriving
        self._parser = HttpRequestParser(self)
        self._unparsed = memoryview(b"")  # empty whenever `parts` is
        self._body_left = 0  # if its length is known
        self._in_body = False
        self._failed = False
        self._unyielding = 0  # bytes since the last part, which the parser may be keeping

    def feed(self, data: bytes) -> None:
        self._unparsed = memoryview(bytes(self._unparsed) + data if self._unparsed else data)
        self._fill()

    def take(self) -> Part:
        part = self.parts.popleft()
        self._fill()
        return part

    def close(self) -> None:
        """httptools and this refer to each other, which would keep both until the collector runs."""
        self._failed = True
        self.parts.clear()
        del self._parser

    def on_message_begin(self) -> None:
        if not self._in_body:
            self.head = Head()

    def on_url(self, piece: bytes) -> None:
        if self.head and not self._in_body:
            self.head.method = self._parser.get_method()
            self.head.uri += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.head and not self._in_body:  # a trailer cannot pass for a header
            self.head.headers.setdefault(name.lower(), []).append(value.strip(b" \t"))
            self.head.size += len(name) + len(value) + len(b": \r\n")

    def on_headers_complete(self) -> None:
        head = self.head
        if head is None or self._in_body:
            return
        if head.size + len(head.uri) > HEAD_BYTES:
            self._too_large()
        head.version = self._parser.get_http_version()
        head.keep_alive = head.version == "1.1" and self._parser.should_keep_alive()
        length = head.headers.get(b"content-length")
        head.length = int(length[0].lstrip(b"0") or 0) if length else None  # httptools has checked it
        self._in_body, self._body_left = True, head.length or 0
        self.parts.append(head)

    def on_body(self, piece: bytes) -> None:
        self._body_left -= min(len(piece), self._body_left)
        self.parts.append(piece)

    def on_message_complete(self) -> None:
        if not self._parser.should_upgrade():
            self._in_body, self.head = False, None
            self.parts.append(None)

    def _fill(self) -> None:
        """A slice at a time, since many small requests take far more memory as parts than as bytes."""
        while self._unparsed and not self.parts and not self._failed:
            size = max(_SLICE_BYTES, self._body_left)
            data, self._unparsed = self._unparsed[:size], self._unparsed[size:]
            try:
                self._feed(data)
            except HttpParserError as error:
                self._fail(400, f"the request is not valid HTTP: {error}")
            self._unyielding = 0 if self.parts else self._unyielding + len(data)
            if self._unyielding > HEAD_BYTES:
                self._too_large()
        if not self._unparsed:
            self._unparsed = memoryview(b"")  # an empty slice would keep all the bytes that it was cut from

    def _feed(self, data: bytes | memoryview) -> None:
        while True:
            try:
                return self._parser.feed_data(data)
            except HttpParserUpgrade as upgrade:
                # An offer of HTTP/2, as curl and Java make, is passed over. httptools takes the body for the new
                # protocol's, so a fresh parser gets it behind a head that says only how long it is.
                headers = self.head.headers if self.head else {}
                framing = b"".join(
                    b"%b: %b\r\n" % (name, value) for name in _FRAMING for value in headers.get(name, ())
                )
                data = b"POST / HTTP/1.1\r\n%b\r\n%b" % (framing, bytes(data[upgrade.args[0] :]))
                self._parser = HttpRequestParser(self)

    def _too_large(self) -> None:
        if self.head and len(self.head.uri) > HEAD_BYTES:
            self._fail(414, f"the request's URL is longer than {HEAD_BYTES} bytes")
        else:
            self._fail(431, f"the request's headers are larger than {HEAD_BYTES} bytes")

    def _fail(self, status: int, reason: str) -> None:
        if not self._failed:
            self._failed = True
            self.parts.append(Malformed(status, reason, self.head or Head()))
