"""`http:` and `https:` URLs. Each connection, a redirect's too, goes to an address that the site's rule admits."""

import base64
import contextlib
import http.client
import io
import os
import socket
import ssl
import time
from collections.abc import Iterator
from dataclasses import replace
from email.utils import mktime_tz, parsedate_tz
from functools import cached_property
from urllib.parse import urljoin

from wsgram.version import __version__
from wsgram_service.staging.addresses import admitted
from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.order import Order
from wsgram_service.staging.urls import Location, UrlError, parse

_CHUNK = 2**20
_CONNECT_SECONDS = 30
_STALL_SECONDS = 300
_MAX_REDIRECTS = 10
_PASSING = frozenset({408, 423, 425, 429, 500, 502, 503, 504})
_DONE = frozenset({200, 201, 202, 204})
_GONE = frozenset({404, 410})
_NO_PARENT = frozenset({403, 404, 409, 500})  # WebDAV says 409, but nginx says 500, and others differ too


class Web:
    def __init__(self, order: Order) -> None:
        self._order = order

    def get(self, place: Location, path: str) -> None:
        with open(path, "wb") as file:
            for data in self._body(place):
                file.write(data)

    def put(self, path: str, place: Location) -> None:
        with self._request("PUT", place, path) as response:
            if response.status not in _NO_PARENT or not self.make_folder(place.parent):
                return _expect(response, _DONE)
        with self._request("PUT", place, path) as response:
            return _expect(response, _DONE)

    def make_folder(self, place: Location) -> bool:
        """Whether the server made it. Only WebDAV has folders; other servers make them for a PUT or need none."""
        if not place.name:
            return False
        folder = replace(place, path=place.path.rstrip("/") + "/")
        with self._request("MKCOL", folder) as response:
            if response.status != 409:
                return response.status == 201
        self.make_folder(place.parent)
        with self._request("MKCOL", folder) as response:
            return response.status == 201

    def remove(self, place: Location) -> None:
        with self._request("DELETE", place) as response:
            _expect(response, _DONE | _GONE)

    def _body(self, place: Location) -> Iterator[bytes]:
        with self._request("GET", place) as response:
            _expect(response, frozenset({200, 203}))
            if response.length is None and not response.chunked and response.getheader("Content-Length"):
                raise StagingError("the reply's Content-Length is not a number, so a part could pass for the whole")
            while data := response.read(_CHUNK):
                yield data
            if response.length:  # http.client takes this for the end
                raise StagingError(f"the reply broke off with {response.length} bytes to come", passing=True)

    @contextlib.contextmanager
    def _request(self, method: str, place: Location, upload: str | None = None) -> Iterator[http.client.HTTPResponse]:
        for _ in range(_MAX_REDIRECTS + 1):
            with _explained(place), contextlib.closing(self._connect(place)) as connection:
                with _send(connection, method, place, upload) as response:
                    # After a 303 the client is to GET, which would not tell whether a PUT or a DELETE had worked.
                    moved = response.status in {301, 302, 307, 308} or (response.status, method) == (303, "GET")
                    target = response.getheader("Location")
                    if not (moved and target):
                        yield response
                        return
                place = _redirected(place, target)
        raise StagingError(f"there were more than {_MAX_REDIRECTS} redirects")

    def _connect(self, place: Location) -> http.client.HTTPConnection:
        *others, last = admitted(self._order.network, place)
        for address in others:
            with contextlib.suppress(OSError):
                channel = socket.create_connection((address, place.port), _CONNECT_SECONDS)
                break
        else:
            channel = socket.create_connection((last, place.port), _CONNECT_SECONDS)
        if place.scheme == "https":
            with channel:
                # Without TLS's own goodbye, a reply that has no length cannot be told from a part of one.
                channel = self._tls.wrap_socket(channel, server_hostname=place.host, suppress_ragged_eofs=False)
        channel.settimeout(_STALL_SECONDS)
        connection = http.client.HTTPConnection(place.host, place.port)
        connection.sock, connection.auto_open = channel, 0
        connection.response_class = _Response
        return connection

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        context = ssl.create_default_context()
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # grid CAs are older than its rules
        context.options &= ~getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)
        trusted = self._order.trusted_cas
        try:
            if trusted and os.path.isdir(trusted):
                context.load_verify_locations(capath=trusted)
            elif trusted and os.path.exists(trusted):
                context.load_verify_locations(cafile=trusted)
            if self._order.proxy:
                context.load_cert_chain(self._order.proxy)
        except OSError as error:
            raise StagingError(f"cannot load the trusted CAs or the delegated credential: {error}") from error
        return context


class _Lines(io.BufferedReader):
    """Notes whether the last line that was read had its end."""

    cut = False

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        self.cut = not line.endswith(b"\n")
        return line


class _Response(http.client.HTTPResponse):
    def begin(self) -> None:
        """http.client takes a reply that breaks off in its headers for a whole one with an empty body."""
        self.fp = lines = _Lines(self.fp.detach())
        super().begin()
        if lines.cut:
            raise http.client.IncompleteRead(b"")


def _send(
    connection: http.client.HTTPConnection, method: str, place: Location, upload: str | None
) -> http.client.HTTPResponse:
    headers = {"Host": place.authority, "User-Agent": f"wsgram/{__version__}", "Connection": "close"}
    if place.user is not None:
        login = os.fsencode(f"{place.user}:{place.password or ''}")
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
    target = f"{place.path}?{place.query}" if place.query else place.path
    if upload is None:
        connection.request(method, target, headers=headers)
        return connection.getresponse()
    with open(upload, "rb") as file:
        left = os.fstat(file.fileno()).st_size
        connection.request(method, target, headers={**headers, "Content-Length": str(left)})
        while left:
            if not (data := file.read(min(left, _CHUNK))):
                raise StagingError(f"{upload} shrank while it was being sent", passing=True)
            try:
                connection.send(data)
            except (ConnectionError, ssl.SSLError):
                response = connection.getresponse()  # a server may refuse or redirect without reading the body
                if response.status < 300:
                    raise
                return response
            left -= len(data)
    return connection.getresponse()


def _redirected(place: Location, target: str) -> Location:
    written = target.encode("latin-1").decode(errors="surrogateescape")
    try:
        moved = parse(urljoin(f"{place.scheme}://{place.authority}{place.path}", written))
    except ValueError as error:
        cause = error if isinstance(error, UrlError) else "its host is not valid"
        raise StagingError(f"the server redirects to a malformed URL: {cause}") from None
    if not moved.web:
        raise StagingError(f"the server redirects to a {moved.scheme}: URL")
    if moved.user is None and (moved.scheme, moved.authority) == (place.scheme, place.authority):
        return replace(moved, user=place.user, password=place.password)
    return moved


def _expect(response: http.client.HTTPResponse, statuses: frozenset[int]) -> None:
    """The body and the server's own reason are left out, since either can repeat a secret from the URL."""
    if response.status not in statuses:
        raise StagingError(
            f"the server answered {response.status} {http.client.responses.get(response.status, '')}".strip(),
            passing=response.status in _PASSING,
            wait_seconds=_wait_seconds(response),
        )


def _wait_seconds(response: http.client.HTTPResponse) -> float:
    """Retry-After has seconds or a date. A date is by the server's clock, which the Date header gives."""
    after = response.getheader("Retry-After", "").strip()
    if after.isdecimal():
        return float(after)
    then, now = _timestamp(after), _timestamp(response.getheader("Date", ""))
    return max(0, then - (now or time.time())) if then else 0


def _timestamp(date: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        if parts := parsedate_tz(date):
            return mktime_tz((*parts[:9], parts[9] or 0))
    return None


@contextlib.contextmanager
def _explained(place: Location) -> Iterator[None]:
    server = place.authority
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        raise StagingError(f"the certificate of {server} is not trusted: {error.verify_message}") from error
    except (http.client.IncompleteRead, ssl.SSLError) as error:
        reason = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
        if isinstance(error, http.client.IncompleteRead) or "eof" in reason:  # not always an SSLEOFError
            raise StagingError(f"the connection to {server} broke off", passing=True) from error
        raise StagingError(f"TLS with {server} failed: {reason}") from error
    except OSError as error:
        if error.filename:
            raise
        raise StagingError(f"{server}: {error.strerror or error}", passing=True) from error
    except http.client.HTTPException as error:
        raise StagingError(f"{server} does not answer in HTTP") from error
