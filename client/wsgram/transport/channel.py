"""One SOAP request and its answer, repeated through an outage."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import (
    LimitExceededFault,
    NotAuthorizedFault,
    ProtocolError,
    ServiceFault,
    UnavailableFault,
    UnreachableError,
)
from wsgram.transport import outages
from wsgram.transport.connections import Answer, Connections, DroppedError, NotSentError, StaleConnectionError
from wsgram.transport.contact import split
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.envelope import CONTENT_TYPE, read_envelope, write_request
from wsgram.wire.faults import raise_soap_fault
from wsgram.wire.markup import Markup
from wsgram.wire.names import action

T = TypeVar("T")
#: Called with each request and each answer.
Trace = Callable[[bytes], None]

_OUTAGE_SECONDS = 120.0
# An address that has never answered is more likely mistyped than restarting.
_FIRST_CONTACT_SECONDS = 3.0
_FIRST_PAUSE_SECONDS = 0.02
# A service that held a long poll for this long was back, so its next outage is a new one.
_BACK_SECONDS = 0.25


class Channel:
    """Sends with `http.client` alone."""

    def __init__(self, connections: Connections, retry_seconds: float | None = None, trace: Trace | None = None):
        self.connections = connections
        #: Called when a connection is refused, with the outage's seconds so far and whether the request is a wait.
        self.revive: Callable[[float, bool], None] | None = None
        self._retry_seconds = retry_seconds
        self._trace = trace
        self.notices = outages.Notices(None)
        self._not_before = 0.0  # what is left of a Retry-After that a deadline cut short

    def call(
        self,
        service: str,
        endpoint: Endpoint,
        body: Markup | Callable[[], Markup],
        *,
        wait: float = 0.0,
        deadline: float | None = None,
        once: bool = False,
        done: type[ServiceFault] | None = None,
    ) -> Element:
        """The body of the answer from `endpoint`, whose port type is that of `service`.

        The service may hold the request for `wait` seconds. With `once`, a request that may have arrived is never
        repeated. `done` is the fault by which a repeat learns that an earlier attempt worked.
        """
        maybe_arrived = False

        def attempt() -> Element:
            nonlocal maybe_arrived
            request = body() if callable(body) else body
            operation = request[1 : request.index(">")].partition(" ")[0].rstrip("/")
            try:
                with self.notices.awaiting(split(endpoint.address)[0], wait):
                    envelope = write_request(endpoint, operation, request)
                    answer = self._exchange(service, endpoint, operation, envelope, wait)
            except (UnreachableError, ProtocolError) as error:
                maybe_arrived |= not isinstance(error, NotSentError)
                raise
            try:
                raise_soap_fault(answer)
            except ServiceFault as fault:
                if not (maybe_arrived and type(fault) is done):
                    raise
            return answer

        try:
            return self.retrying(
                endpoint.address, attempt, deadline=deadline, waiting=wait > 0, hopeless=lambda: once and maybe_arrived
            )
        except Exception as error:
            if maybe_arrived:
                outages.mark_doubtful(error)
            raise

    def retrying(
        self,
        address: str,
        attempt: Callable[[], T],
        *,
        deadline: float | None = None,
        waiting: bool = False,
        hopeless: Callable[[], bool] = bool,
    ) -> T:
        """Call `attempt` until the service at `address` answers it, or has been away for too long."""
        began, pause = None, _FIRST_PAUSE_SECONDS
        if (early := min(self._not_before, deadline or float("inf")) - time.monotonic()) > 0:
            self.connections.closed.wait(early)
        while True:
            tried = time.monotonic()
            try:
                return attempt()
            except outages.PASSING as error:
                if hopeless():
                    raise
                if isinstance(error, StaleConnectionError):
                    continue  # each such attempt uses up a kept connection
                now = time.monotonic()
                if waiting and isinstance(error, DroppedError) and now - tried > _BACK_SECONDS:
                    began, pause = None, _FIRST_PAUSE_SECONDS
                if isinstance(error, outages.CrowdedFault) and self.connections.held:
                    began = None  # this client's own long polls fill the room, and they end with the job
                repeated, began = pause > _FIRST_PAUSE_SECONDS, began or now
                if self.revive and isinstance(error, NotSentError):
                    self.revive(now - began, waiting)
                patience, asked = self._patience(address), outages.pause_of(error)
                rest = began + patience - now
                left = min(rest, (deadline or float("inf")) - now)
                if rest <= asked:
                    if asked > patience > 0:
                        error.args = (f"{error}; it asks not to be tried again for {asked:.0f} s",)
                    raise
                # One refused connection is no news, nor are the few seconds in which an address proves wrong.
                known = (
                    self.revive or split(address)[0] in self.connections.reached or patience > _FIRST_CONTACT_SECONDS
                )
                if known and (repeated or asked or now - tried > _BACK_SECONDS):
                    self.notices.retrying(error, rest)
                if left <= asked:
                    self._not_before = now + asked
                    self.connections.closed.wait(max(0.0, left))
                    raise
                # Jitter keeps a thousand waiting clients from coming back in the same instant.
                self.connections.closed.wait(min(left, asked + pause * (0.5 + os.urandom(1)[0] / 256)))
                pause = min(pause * 1.5, 2.0)

    def proxy(self, service: str, endpoint: Endpoint, *, control: bool = False) -> Any:
        """zeep's service proxy for `endpoint`: for its GT4.0 port type, or with `control`, for wsgram's own."""
        from wsgram.transport.through_zeep import service_proxy

        return service_proxy(self, service, endpoint, control)

    def post(self, address: str, data: bytes, headers: dict[str, str], wait: float) -> Answer:
        if self._trace:
            self._trace(data)
        answer = self.connections.post(address, data, headers, wait)
        if self._trace:
            self._trace(answer.body)
        return answer

    def _exchange(self, service: str, endpoint: Endpoint, operation: str, request: bytes, wait: float) -> Element:
        headers = {"Content-Type": CONTENT_TYPE, "SOAPAction": f'"{action(operation)}"'}
        return read_answer(endpoint.address, *self.post(endpoint.address, request, headers, wait))

    def _patience(self, address: str) -> float:
        if self._retry_seconds is not None:
            return self._retry_seconds
        known = self.revive or split(address)[0] in self.connections.reached
        return _OUTAGE_SECONDS if known else _FIRST_CONTACT_SECONDS


def read_answer(address: str, status: int, data: bytes, retry_after: float = 0.0) -> Element:
    try:
        body = read_envelope(dom.parse(data)).body
    except ProtocolError as error:
        said = f"{address} answered HTTP {status}"
        if text := " ".join(data[:300].decode(errors="replace").split()):
            said += f": {text}"
        if status in outages.BUSY_STATUSES:  # from a proxy in front of a service that is away
            raise outages.with_pause(UnreachableError(said), retry_after) from None
        if status in (401, 403):
            raise NotAuthorizedFault(said) from None
        raise ProtocolError(f"{said} (not SOAP: {error}); is this the address of a WS GRAM service?") from None
    if status in outages.BUSY_STATUSES:
        try:
            raise_soap_fault(body)
        except ServiceFault as fault:
            kind = outages.CrowdedFault if isinstance(fault, LimitExceededFault) else UnavailableFault
            raise outages.with_pause(kind(str(fault)), retry_after) from None
    return body
