"""SOAP requests that the service itself makes, under the operator's rule on where it may connect."""

import ipaddress
import socket
from io import BytesIO
from typing import Any, cast

from OpenSSL import SSL
from twisted.internet.defer import CancelledError, Deferred, succeed
from twisted.internet.endpoints import TCP4ClientEndpoint, TCP6ClientEndpoint
from twisted.internet.error import ConnectError
from twisted.internet.interfaces import IHandshakeListener
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.protocols.tls import TLSMemoryBIOFactory
from twisted.python.failure import Failure
from twisted.web.client import (  # type: ignore[attr-defined]
    HTTP11ClientProtocol,
    Request,
    RequestTransmissionFailed,
    ResponseDone,
    ResponseNeverReceived,
)
from twisted.web.http import PotentialDataLoss
from twisted.web.http_headers import Headers
from twisted.web.iweb import IBodyProducer
from zope.interface import implementer

from wsgram.model.errors import CredentialError, UnreachableError
from wsgram.model.http_address import HttpAddress
from wsgram.wire.envelope import CONTENT_TYPE
from wsgram_service import network
from wsgram_service.loop import in_own_thread, reactor
from wsgram_service.outgoing.tls import ClientTls
from wsgram_service.tasks.messages import NetworkRule

_IDLE_SECONDS = 5.0


class NotSentError(UnreachableError):
    """No connection was made, so the request had no effect."""


async def permitted_addresses(address: HttpAddress, rule: NetworkRule) -> list[str]:
    """Raises AddressRefusedError if the rule admits none, and OSError if the name does not resolve."""
    try:
        found = [str(ipaddress.ip_address(address.host))]
    except ValueError:
        answers = await in_own_thread(socket.getaddrinfo, address.host, address.port, 0, socket.SOCK_STREAM)
        found = list(dict.fromkeys(str(answer[4][0]) for answer in answers))
    permitted, refusal = [], None
    for each in found:
        try:
            network.check(rule, address.host, each)
            permitted.append(each)
        except network.AddressRefusedError as error:
            refusal = error
    if refusal and not permitted:
        raise refusal
    return permitted


class Peer:
    """One URL, with the connections that are kept to it for a few seconds."""

    def __init__(
        self, url: str, rule: NetworkRule, credential: bytes | None, trust: str | None, pinned: str | None = None
    ) -> None:
        self._address = HttpAddress.of(url)
        self._rule = rule
        self._tls = ClientTls(self._address.host, credential, trust, pinned) if self._address.secure else None
        self._idle: dict[_Connection, Any] = {}

    async def post(self, action: str, body: bytes, seconds: float, most_bytes: int) -> tuple[int, bytes]:
        """The status and the body, cut at `most_bytes`. The peer may get the request twice.

        Raises UnreachableError; CredentialError and AddressRefusedError mean that nothing was sent.
        """
        used: list[_Connection] = []
        exchange = Deferred.fromCoroutine(self._post(action, body, most_bytes, used))
        timer = reactor.callLater(seconds, exchange.cancel)
        try:
            return await exchange
        except Exception as error:
            for connection in used:
                connection.drop()
            if isinstance(error, CredentialError | network.AddressRefusedError):
                raise
            cause = _cause(error) if timer.active() else f"no answer in {seconds:g} s"
            kind = UnreachableError if any(connection.asked for connection in used) else NotSentError
            raise kind(f"{self._address.authority.decode()}: {cause}") from error
        finally:
            if timer.active():
                timer.cancel()

    async def _post(self, action: str, body: bytes, most: int, used: list["_Connection"]) -> tuple[int, bytes]:
        while self._idle:
            kept, timer = self._idle.popitem()
            timer.cancel()
            if kept.state == "QUIESCENT":
                used.append(kept)
                try:
                    return await self._exchange(kept, action, body, most)
                except (ResponseNeverReceived, RequestTransmissionFailed) as error:
                    # Some peers, the GT4.0 client's listener among them, close after each answer without saying so.
                    if error.reasons[0].check(CancelledError):
                        raise
                    break
        return await self._exchange(await self._connect(used), action, body, most)

    async def _exchange(self, connection: "_Connection", action: str, body: bytes, most: int) -> tuple[int, bytes]:
        connection.asked = True
        headers = Headers({"Host": [self._address.authority.decode()], "Content-Type": [CONTENT_TYPE]})
        headers.addRawHeader("SOAPAction", f'"{action}"')
        request = Request(b"POST", self._address.target, headers, _Body(body), persistent=True)
        response: Any = await connection.request(request)
        reader = _Reader(most, connection)
        response.deliverBody(reader)
        answer = await reader.done
        if response.version[1:] < (1, 1):
            connection.drop()
        else:
            self._idle[connection] = reactor.callLater(_IDLE_SECONDS, self._retire, connection)
        return response.code, answer

    def _retire(self, connection: "_Connection") -> None:
        del self._idle[connection]
        connection.drop()

    async def _connect(self, used: list["_Connection"]) -> "_Connection":
        failure: Exception | None = None
        for host in await permitted_addresses(self._address, self._rule):
            connection = _Connection()
            used.append(connection)
            factory: Any = Factory.forProtocol(connection.itself)
            factory.noisy = False
            if self._tls:
                factory = TLSMemoryBIOFactory(cast(Any, self._tls), True, factory)
            endpoint = (TCP6ClientEndpoint if ":" in host else TCP4ClientEndpoint)(reactor, host, self._address.port)
            try:
                await endpoint.connect(factory)
            except ConnectError as error:
                failure = error
                continue
            if self._tls:
                secured = await connection.secured
                if isinstance(secured, str):
                    raise OSError(f"TLS failed: {secured}")
                self._tls.verify(secured)
            return connection
        raise failure or OSError("no address")


@implementer(IHandshakeListener)
class _Connection(HTTP11ClientProtocol):
    def __init__(self) -> None:
        super().__init__()
        self.asked = False
        self.secured: Deferred[SSL.Connection | str] = Deferred()  # or why the handshake failed

    def itself(self) -> "_Connection":
        return self

    def handshakeCompleted(self) -> None:
        transport: Any = self.transport
        self.secured.callback(transport.getHandle())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if not self.secured.called:
            self.secured.callback(reason.getErrorMessage())
        super().connectionLost(reason)

    def drop(self) -> None:
        transport: Any = self.transport
        if transport and self.state != "CONNECTION_LOST":
            transport.abortConnection()


@implementer(IBodyProducer)
class _Body:
    def __init__(self, data: bytes) -> None:
        self.length = len(data)
        self._data = data

    def startProducing(self, consumer: Any) -> Deferred[None]:
        consumer.write(self._data)
        return succeed(None)

    def pauseProducing(self) -> None:
        """It is all written at once."""

    resumeProducing = stopProducing = pauseProducing


class _Reader(Protocol):
    def __init__(self, most: int, connection: _Connection) -> None:
        self.done: Deferred[bytes] = Deferred()
        self._most = most
        self._connection = connection
        self._data = BytesIO()

    def dataReceived(self, data: bytes) -> None:
        if not self.done.called and self._data.write(data) and self._data.tell() > self._most:
            self._connection.drop()
            self.done.callback(self._data.getvalue())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self.done.called:
            return
        if reason.check(ResponseDone, PotentialDataLoss):
            self.done.callback(self._data.getvalue())
        else:
            self.done.errback(reason)


def _cause(error: BaseException) -> str:
    reasons = getattr(error, "reasons", None)
    return _cause(reasons[0].value) if reasons else str(error) or type(error).__name__
