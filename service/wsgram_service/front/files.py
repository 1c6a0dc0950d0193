"""A job's files over plain HTTP: its stdout and stderr, and its workspace as a tar stream.

The service opens none of them. It pipes the body through `wsgram-agent files`, which runs as the job's account.
"""

import os
from collections import Counter
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qs

from twisted.internet.defer import Deferred
from twisted.internet.error import ProcessExitedAlready
from twisted.internet.main import CONNECTION_DONE
from twisted.internet.protocol import ProcessProtocol
from twisted.python.failure import Failure

from wsgram.model.errors import (
    InvalidRequestFault,
    InvalidStateFault,
    LimitExceededFault,
    NotAuthorizedFault,
    ResourceUnknownFault,
    ServiceFault,
    UnavailableFault,
)
from wsgram.wire.control import Stream
from wsgram_service.agent.protocol import kept_output
from wsgram_service.core import Core
from wsgram_service.engine.job import Job, Kind
from wsgram_service.front.exchange import TEXT, Exchange
from wsgram_service.jobs.commands import output_of
from wsgram_service.jobs.environment import workspace
from wsgram_service.loop import reactor, spawn
from wsgram_service.soap.call import Sender, find_job

_STATUS = {ResourceUnknownFault: 404, InvalidStateFault: 409, InvalidRequestFault: 400, NotAuthorizedFault: 403}
_PER_USER = 32  # transfers at once
_NOTHING_THERE = 2  # the command's exit code
_PIPE_BYTES = 2**20
_READ_BYTES = 2**18


class FileRoutes:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._running: Counter[str] = Counter()

    def handler(self, exchange: Exchange, sender: Sender, path: str, query: str) -> "_Pipe":
        pipe = _Pipe(exchange)
        spawn(self._serve(pipe, exchange, sender, path, query))
        return pipe

    async def _serve(self, pipe: "_Pipe", exchange: Exchange, sender: Sender, path: str, query: str) -> None:
        job_id, _, what = path.partition("/")
        user, refusal = sender.caller.subject, None
        self._running[user] += 1
        try:
            if self._running[user] > _PER_USER:
                raise LimitExceededFault(f"you have {_PER_USER} transfers under way; wait for one to end")
            job = await find_job(self._core, sender, job_id)
            if exchange.method == b"PUT":
                sender.check_may_start()
            words = await self._words(job, exchange.method.decode(), what, query)
            await pipe.run(self._core.agents.command(job.account, "files", *words), what == "files")
            if exchange.method == b"PUT":
                await self._core.commands.uploaded(await find_job(self._core, sender, job_id))
            pipe.finish()
        except ServiceFault as fault:
            refusal = str(fault)
            pipe.fail(_STATUS.get(type(fault), 500 if type(fault) is ServiceFault else 503), fault)
        finally:
            self._running[user] -= 1
            if self._core.audit:
                operation = f"{exchange.method.decode()} {what}"
                self._core.audit.record(
                    subject=user, peer=sender.peer, operation=operation, resource=job_id, refused=refusal
                )

    async def _words(self, job: Job, method: str, what: str, query: str) -> list[str]:
        if (method, what) not in {("GET", Stream.STDOUT), ("GET", Stream.STDERR), ("GET", "files"), ("PUT", "files")}:
            raise InvalidRequestFault("a job offers GET of stdout and stderr, and GET and PUT of files")
        if job.kind is Kind.REMOTE:
            raise InvalidRequestFault(f"job {job.id} runs at another service, so it has no files here")
        agent = await self._core.agents.welcome(job.account)
        if what != "files":
            output = output_of(job, what)
            if output is None:
                raise ResourceUnknownFault(f"job {job.id} has no {what}")
            return ["cat", str(output.start), output.path, kept_output(agent.spool, job.id, what)]
        folder = workspace(job, agent)
        if folder is None:
            raise InvalidRequestFault(f"job {job.id} has no workspace; submit it with --in or --out")
        if method == "PUT":
            if not job.awaits_upload:
                raise InvalidStateFault(f"job {job.id} is not waiting for files")
            return ["put", folder]
        paths = parse_qs(query, errors="surrogateescape").get("path", [])
        if any("\0" in path for path in paths):
            raise InvalidRequestFault("a path cannot hold NUL")
        return ["get", folder, *paths]


class _Pipe(ProcessProtocol):
    """The request's body goes to the command and its output to the reply, each only as fast as it is taken."""

    transport: Any

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._connection = exchange.connection
        self._upload = exchange.method == b"PUT"
        self._early: list[bytes] = []
        self._received: Deferred[None] = Deferred()
        self._ended: Deferred[int | None] = Deferred()
        self._words = b""
        self._content_type = b"application/octet-stream"
        if self._upload:
            self._connection.transport.pauseProducing()
        exchange.on_close(self._abandon)

    def chunk(self, data: bytes) -> None:
        if not self._upload:
            self._exchange.refuse(400, InvalidRequestFault("this request takes no body"))
        elif self.transport is None:
            self._early.append(data)
        elif not self._ended.called:
            self._connection.allow(self._connection.server.limits.idle_seconds)
            self.transport.writeToChild(0, data)

    def end(self) -> None:
        self._received.callback(None)
        if self.transport and self._upload:
            self._close_input()

    async def run(self, command: list[str], archive: bool) -> None:
        if not self._upload:
            await self._received
        if self._exchange.closed:
            raise ServiceFault("the caller hung up")
        if archive:
            self._content_type = b"application/x-tar"
        try:
            reactor.spawnProcess(self, command[0], command, dict(os.environ), "/")
        except OSError as error:
            raise UnavailableFault(f"cannot start a transfer: {error}") from error
        code = await self._ended
        if code != 0:
            reason = self._words.decode(errors="replace").strip() or "the transfer broke off"
            raise ResourceUnknownFault(reason) if code == _NOTHING_THERE else ServiceFault(reason)

    def finish(self) -> None:
        if self._exchange.closed:
            return
        if self._exchange.startedWriting:
            self._exchange.unregisterProducer()
            self._exchange.finish()
        else:
            self._exchange.reply(200, TEXT, b"")

    def fail(self, status: int, fault: ServiceFault) -> None:
        if self._exchange.startedWriting and not self._upload:
            self._connection.drop()  # a reply that lacks its last chunk tells the caller that it is not whole
        elif self._upload:
            self._exchange.refuse(status, fault)
        else:
            self._received.addCallback(lambda _: self._exchange.refuse(status, fault))

    def connectionMade(self) -> None:
        if not self._upload:
            self.transport.closeStdin()
            self.transport.pipes[1].doRead = self._read_output
            return
        self.transport.writeToChild(0, b"".join(self._early))
        self._early.clear()
        self._connection.transport.resumeProducing()
        if self._received.called:
            self._close_input()
        else:
            self.transport.pipes[0].bufferSize = _PIPE_BYTES
            self.transport.registerProducer(_Throttle(self._connection.transport), True)

    def _read_output(self) -> Exception | None:
        """In place of Twisted's own, whose reads of 8 KiB make a download less than half as fast."""
        try:
            data = os.read(self.transport.pipes[1].fileno(), _READ_BYTES)
        except BlockingIOError:
            return None
        if not data:
            return CONNECTION_DONE
        self.outReceived(data)
        return None

    def outReceived(self, data: bytes) -> None:
        exchange = self._exchange
        if exchange.closed or self._upload:
            return
        if not exchange.startedWriting:
            exchange.setHeader(b"Content-Type", self._content_type)
            exchange.setHeader(b"X-Content-Type-Options", b"nosniff")
            exchange.registerProducer(_Throttle(self.transport), True)
        self._connection.allow(self._connection.server.limits.idle_seconds)
        exchange.write(data)

    def errReceived(self, data: bytes) -> None:
        self._words = (self._words + data)[-4000:]

    def processEnded(self, reason: Failure) -> None:
        self._ended.callback(getattr(reason.value, "exitCode", None))

    def _close_input(self) -> None:
        if 0 in self.transport.pipes:
            self.transport.unregisterProducer()
        self._connection.transport.resumeProducing()
        self.transport.closeStdin()

    def _abandon(self) -> None:
        """Without its pipes the command ends by itself. The service may not signal another account's process."""
        if not self._received.called:
            self._received.callback(None)
        if self.transport and not self._ended.called:
            with suppress(KeyError, ProcessExitedAlready):
                self.transport.unregisterProducer()
            self.transport.loseConnection()


class _Throttle:
    """Pauses and resumes a transport, and leaves it open when its consumer is gone."""

    def __init__(self, source: Any) -> None:
        self.pauseProducing = source.pauseProducing
        self.resumeProducing = self.stopProducing = source.resumeProducing
