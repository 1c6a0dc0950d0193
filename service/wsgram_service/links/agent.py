"""The connection to one account's agent."""

import itertools
import logging
import resource
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.protocol import Factory, ProcessProtocol, Protocol, connectionDone
from twisted.python.failure import Failure

from wsgram.model.errors import UnavailableFault
from wsgram_service.agent import protocol
from wsgram_service.agent.protocol import Hello, Message, Reply, Report, Welcome
from wsgram_service.loop import Alarm, Occasion, reactor, spawn

log = logging.getLogger(__name__)
_CONNECT_SECONDS = 30.0
_REPLY_SECONDS = 150.0
#: As it was before the service raised it for its connections. Jobs get this one: some break above 1024.
_FILE_LIMIT = resource.getrlimit(resource.RLIMIT_NOFILE)


class AgentLink:
    """Connects when it is first needed. The agent is its user's to control, so what it sends is bounded."""

    def __init__(self, account: str, command: Sequence[str], hello: Hello, environment: Mapping[str, str]) -> None:
        self.account = account
        self.welcome: Welcome | None = None  # while connected
        self.problem: str | None = None  # why the last attempt to connect failed
        self.on_welcome: Callable[[Welcome], None] = lambda _: None
        self.on_report: Callable[[Report], None] = lambda _: None
        self.on_loss: Callable[[], None] = lambda: None
        self._command = command
        self._hello = hello
        self._environment = environment
        self._wire: _Wire | None = None
        self._connecting: Occasion | None = None
        self._requests: dict[int, tuple[Alarm, list[Reply]]] = {}
        self._numbers = itertools.count(1)

    @property
    def busy(self) -> bool:
        return bool(self._requests or self._connecting)

    async def ready(self) -> Welcome:
        """Raises UnavailableFault if the agent cannot be started."""
        while self.welcome is None:
            if self._connecting is None:
                self._connecting = Occasion()
                reactor.callLater(0, lambda: spawn(self._connect()))
            await self._connecting.wait()
        return self.welcome

    def send(self, message: Message) -> None:
        """Lost if there is no connection, which is harmless: all is said again on the next one."""
        if self._wire and self._wire.transport:
            self._wire.transport.write(protocol.encode(message))

    async def ask(self, request: Callable[[int], Message], extra_seconds: float = 0.0) -> Reply:
        await self.ready()
        number = next(self._numbers)
        alarm, replies = self._requests[number] = Alarm(_REPLY_SECONDS + extra_seconds), list[Reply]()
        self.send(request(number))
        await alarm.rung
        del self._requests[number]
        if not replies:
            raise UnavailableFault(f"the agent of {self.account} did not answer")
        return replies[0]

    def close(self) -> None:
        wire, self._wire = self._wire, None
        if wire:
            wire.abort()
            was_up, self.welcome = self.welcome, None
            for alarm, _ in list(self._requests.values()):
                alarm.ring()
            if was_up:
                self.on_loss()

    async def _connect(self) -> None:
        alarm = Alarm(_CONNECT_SECONDS)
        connector = _Connector(alarm.ring)
        wire = self._wire = _Wire(self, alarm)
        try:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                ours.setblocking(False)
                files: dict[int, Any] = {0: theirs.fileno(), 1: "r", 2: "r"}
                process = reactor.spawnProcess(
                    connector, self._command[0], self._command, dict(self._environment), "/", childFDs=files
                )
                with suppress(OSError):  # under sudo the limits are the account's own
                    resource.prlimit(process.pid, resource.RLIMIT_NOFILE, _FILE_LIMIT)
                reactor.adoptStreamConnection(ours.fileno(), socket.AF_UNIX, Factory.forProtocol(lambda: wire))
            self.send(self._hello)
        except OSError as error:
            connector.words = str(error).encode()
            alarm.ring()
        await alarm.rung
        fault = None
        if self.welcome is None:
            await connector.last_words()
            problem = connector.words.decode(errors="replace").strip() or wire.problem or "it did not answer"
            if problem != self.problem:
                log.error("cannot reach the agent of %s: %r", self.account, problem)
            self.problem = problem
            self.close()
            fault = UnavailableFault(f"the service cannot act as {self.account}: {problem}")
        connecting, self._connecting = self._connecting, None
        assert connecting
        connecting.happen(fault)

    def received(self, wire: "_Wire", message: Message) -> None:
        if wire is not self._wire:
            return
        if self.welcome and isinstance(message, Report):
            self.on_report(message)
        elif self.welcome and isinstance(message, Reply):
            if pending := self._requests.get(message.request):
                pending[1].append(message)
                pending[0].ring()
        elif not self.welcome and isinstance(message, Welcome) and message.version == protocol.VERSION:
            if not message.journal:
                raise ValueError("it names no journal")
            self.welcome, self.problem = message, None
            self.on_welcome(message)
            wire.greeted.ring()
        else:
            raise ValueError(message.error if isinstance(message, Reply) else f"unexpected {type(message).__name__}")

    def lost(self, wire: "_Wire") -> None:
        if wire is self._wire:
            log.warning("lost the connection to the agent of %s", self.account)
            self.close()


class _Wire(Protocol):
    transport: Any

    def __init__(self, link: AgentLink, greeted: Alarm) -> None:
        self.greeted = greeted
        self.problem: str | None = None
        self._link = link
        self._partial = bytearray()

    def dataReceived(self, data: bytes) -> None:
        *lines, rest = data.split(b"\n")
        if lines and self._partial:
            lines[0], self._partial = bytes(self._partial) + lines[0], bytearray()
        self._partial += rest
        try:
            if len(self._partial) > protocol.MAX_AGENT_LINE:
                raise ValueError("a message is too long")
            for line in lines:
                self._link.received(self, protocol.decode(line))
        except ValueError as error:
            self.problem = str(error)[:500]
            log.error("the agent of %s broke the protocol: %r", self._link.account, self.problem)
            self._link.lost(self)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._link.lost(self)
        self.greeted.ring()

    def abort(self) -> None:
        if self.transport:
            self.transport.abortConnection()


class _Connector(ProcessProtocol):
    """`wsgram-agent connect`, which exits once it has handed the socket over."""

    def __init__(self, on_failure: Callable[[], None]) -> None:
        self.words = b""
        self._on_failure = on_failure
        self._ended = False
        self._alarm: Alarm | None = None

    def childDataReceived(self, childFD: int, data: bytes) -> None:
        self.words = (self.words + data)[-1000:]

    def processEnded(self, reason: Failure) -> None:
        self._ended = True
        if self._alarm:
            self._alarm.ring()
        if getattr(reason.value, "exitCode", None) != 0:
            self._on_failure()

    def last_words(self) -> Deferred[None]:
        self._alarm = Alarm(0 if self._ended else 1)
        return self._alarm.rung
