"""Which handler a request goes to, and whether its sender may come in."""

import ipaddress
import logging
import re
from collections.abc import Callable
from functools import lru_cache, partial
from urllib.parse import unquote, urlsplit

from wsgram.model.errors import (
    InvalidRequestFault,
    LimitExceededFault,
    NotAuthorizedFault,
    ServiceFault,
    UnavailableFault,
)
from wsgram.wire import names
from wsgram.wire.envelope import CONTENT_TYPE
from wsgram_service.core import Core
from wsgram_service.front import contract
from wsgram_service.front.exchange import TEXT, Exchange, Handler
from wsgram_service.front.files import FileRoutes
from wsgram_service.front.monitoring import Monitoring
from wsgram_service.loop import spawn
from wsgram_service.security.gate import Caller
from wsgram_service.soap.application import SoapApplication
from wsgram_service.soap.call import Sender
from wsgram_service.soap.charsets import UnknownCharsetError, named_charset

log = logging.getLogger(__name__)
_HOST = re.compile(r"([A-Za-z0-9_.-]{1,253}|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?")
_BODIES_AT_ONCE = 4  # of the largest size, for each user
_SMALL_BODY = 64 * 1024  # is always taken
_STATUS = {NotAuthorizedFault: 403, LimitExceededFault: 503, InvalidRequestFault: 400}


class Router:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._soap = SoapApplication(core)
        self._monitoring = Monitoring(core, self._soap)
        self._files = FileRoutes(core)
        self._secure = core.gate.context() is not None
        public = urlsplit(core.config.service.public_url or "")
        prefix = public.path.partition(names.SERVICES_PATH)[0].rstrip("/")
        self._public = f"{public.scheme}://{public.netloc}{prefix}" if public.netloc else None
        self._public_host = public.netloc

    def __call__(self, exchange: Exchange) -> Handler | None:
        try:
            return self._route(exchange, self._sender(exchange))
        except ServiceFault as fault:
            if self._core.audit and isinstance(fault, NotAuthorizedFault):
                self._core.audit.record(peer=exchange.client.host, operation="connect", refused=str(fault))
            return _Then(exchange, partial(exchange.refuse, _STATUS.get(type(fault), 500), fault))
        except Exception:
            log.exception("routing a request went wrong")
            exchange.refuse(500, ServiceFault("internal error; the service's log has the details"))
            return None

    def _route(self, exchange: Exchange, sender: Sender) -> Handler | None:
        path, _, query = exchange.uri.decode("latin-1").partition("?")
        if not path.startswith("/"):
            path = "/" + path.partition("://")[2].partition("/")[2]
        service = path.removeprefix(names.SERVICES_PATH).rstrip("/") if path.startswith(names.SERVICES_PATH) else None
        if exchange.method == b"POST" and service is not None:
            try:
                charset = named_charset(exchange.header(b"Content-Type") or "")
            except UnknownCharsetError as error:
                return _Then(exchange, partial(exchange.refuse, 415, InvalidRequestFault(str(error))))
            return _SoapBody(exchange, self._soap, sender, service, unquote(query) or None, charset)
        if sender.token_job:
            raise NotAuthorizedFault("a job's token is good for its rendezvous alone")
        files = path.startswith(names.JOBS_PATH)
        methods = ["GET", "HEAD", "OPTIONS", *["POST"] * (service is not None), *["PUT"] * files]
        if exchange.method == b"OPTIONS" or exchange.method.decode() not in methods:
            exchange.setHeader(b"Allow", ", ".join(methods).encode())
            if exchange.method == b"OPTIONS":
                return _Then(exchange, lambda: exchange.reply(200, TEXT, b""))
            wrong = ServiceFault(f"this address takes {', '.join(methods)}; services are under {names.SERVICES_PATH}")
            return _Then(exchange, lambda: exchange.refuse(405, wrong))
        if files:
            return self._files.handler(exchange, sender, path.removeprefix(names.JOBS_PATH), query)
        if page := self._page(path, service, sender.origin):
            return _Then(exchange, lambda: exchange.reply(*page))
        hint = f"there is nothing here; the factory is {sender.origin}{names.SERVICES_PATH}{names.FACTORY}?wsdl"
        return _Then(exchange, lambda: exchange.refuse(404, ServiceFault(hint)))

    def _page(self, path: str, service: str | None, origin: str) -> tuple[int, str, bytes] | None:
        if path == "/health":
            return self._monitoring.health()
        if path == "/metrics":
            return self._monitoring.metrics()
        found = contract.imported(path) if service is None else contract.entry_point(service, origin)
        return (200, CONTENT_TYPE, found) if found else None

    def _sender(self, exchange: Exchange) -> Sender:
        core, connection = self._core, exchange.connection
        origin = self._origin(exchange)
        authorization = exchange.header(b"Authorization")
        if authorization and authorization[:7].lower() == "bearer ":
            job = core.table.live.get(core.tokens.job_of(authorization[7:].strip()) or "")
            if job is None:
                raise NotAuthorizedFault("the token is not that of an unfinished job")
            connection.server.admit(connection, job.owner)
            return Sender(Caller(job.owner, ()), origin, exchange.client.host, job.id)
        caller = core.gate.identify(connection.tls.connection if connection.tls else None)
        connection.server.admit(connection, caller.subject)
        return Sender(caller, origin, exchange.client.host)

    def _origin(self, exchange: Exchange) -> str:
        """The service's address as this caller knows it. A web page, even one behind a rebound name, is refused."""
        host = exchange.header(b"Host")
        if host is None:
            own = exchange.connection.transport.getHost()
            host = f"[{own.host}]:{own.port}" if ":" in own.host else f"{own.host}:{own.port}"
        origin, on_loopback = _origin_of(self._secure, host)
        if not self._secure and not on_loopback and host != self._public_host:
            raise NotAuthorizedFault(f'without security the service answers only to loopback names, not to "{host}"')
        page = exchange.header(b"Origin")
        if page is not None and page not in (origin, self._public):
            raise NotAuthorizedFault(f'a request with the foreign Origin "{page[:200]}" is refused')
        return self._public or origin


@lru_cache(maxsize=256)
def _origin_of(secure: bool, host: str) -> tuple[str, bool]:
    match = _HOST.fullmatch(host)
    if match is None:
        raise InvalidRequestFault("the Host header is malformed")
    return f"{'https' if secure else 'http'}://{host}", is_loopback(match[1])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Then:
    """Answers once a small body has been read and thrown away, and at once if the body may be large."""

    def __init__(self, exchange: Exchange, answer: Callable[[], None]) -> None:
        self.end = answer
        self._left = 2**16
        if (exchange.length or 0) > self._left:
            answer()

    def chunk(self, data: bytes) -> None:
        self._left -= len(data)
        if self._left < 0:
            self.end()


class _SoapBody:
    def __init__(
        self,
        exchange: Exchange,
        soap: SoapApplication,
        sender: Sender,
        service: str,
        key: str | None,
        charset: str | None,
    ) -> None:
        self._exchange = exchange
        self._soap = soap
        self._target = (sender, service, key)
        self._charset = charset
        self._chunks: list[bytes] = []
        self._size = 0
        self._user = sender.caller.subject
        self._buffered = exchange.connection.server.buffered
        self._check(exchange.length or 0)

    def chunk(self, data: bytes) -> None:
        if not self._size:
            self._exchange.on_close(self._give_back)
        self._size += len(data)
        self._chunks.append(data)
        self._buffered[self._user] += len(data)
        self._check(self._size)

    def end(self) -> None:
        spawn(self._answer())

    def _check(self, size: int) -> None:
        most = self._exchange.connection.server.limits.body_bytes
        if size > most:
            self._give_back()
            self._exchange.refuse(413, LimitExceededFault(f"the request is larger than limits.body_bytes, {most}"))
        elif self._size > _SMALL_BODY and self._buffered[self._user] > _BODIES_AT_ONCE * most:
            self._give_back()
            text = f"your requests under way are more than {_BODIES_AT_ONCE} times limits.body_bytes; send this again"
            self._exchange.refuse(503, UnavailableFault(text))

    def _give_back(self) -> None:
        self._buffered[self._user] -= self._size
        self._size, self._chunks = 0, []

    async def _answer(self) -> None:
        body, self._chunks = b"".join(self._chunks), []
        status, answer = await self._soap.answer(*self._target, body, self._exchange.on_close, self._charset)
        self._give_back()
        self._exchange.reply(status, CONTENT_TYPE, answer)
