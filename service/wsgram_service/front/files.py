"""A job's files over plain HTTP: its stdout and stderr, and its workspace as a tar stream.

The service opens none of them. It pipes the body through `wsgram-agent files`, which runs as the job's account.
"""

import os
import secrets
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qs
from weakref import WeakValueDictionary

from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.error import ProcessExitedAlready
from twisted.internet.main import CONNECTION_DONE
from twisted.internet.protocol import ProcessProtocol
from twisted.python.failure import Failure

from wsgram.model.description import DEFAULT_UMASK, MultiJobDescription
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
from wsgram_service.agent.protocol import Remove, kept_output
from wsgram_service.core import Core
from wsgram_service.engine.job import Job, Kind
from wsgram_service.front.exchange import TEXT, Exchange
from wsgram_service.jobs.commands import output_of
from wsgram_service.jobs.environment import workspace
from wsgram_service.loop import reactor, spawn
from wsgram_service.soap.call import Sender, find_job
from wsgram_service.staging.upload import ADD, REPLACE

_STATUS = {ResourceUnknownFault: 404, InvalidStateFault: 409, InvalidRequestFault: 400, NotAuthorizedFault: 403}
_PER_USER = 32  # transfers at once
_NOTHING_THERE = 2  # the command's exit code
_PIPE_BYTES = 2**20
_READ_BYTES = 2**18


class FileRoutes:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._running: Counter[str] = Counter()
        self._turns: WeakValueDictionary[str | None, DeferredLock] = WeakValueDictionary()  # by workspace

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
            if exchange.method == b"PUT":
                await self._upload(pipe, sender, job, words)
            else:
                await self._start(pipe, job, words)
                await pipe.outcome()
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

    async def _start(self, pipe: "_Pipe", job: Job, words: list[str]) -> None:
        agents = self._core.agents
        await pipe.start(agents.command(job.account, "files", *words), agents.environment, words[0] == "get")

    async def _upload(self, pipe: "_Pipe", sender: Sender, job: Job, words: list[str]) -> None:
        """A body can take any time, so whether the job still wants it is decided at its end, one upload at a time."""
        token = secrets.token_hex(16)
        await self._start(pipe, job, [*words, token, f"{await self._umask(job):o}"])
        await pipe.arrived
        try:
            async with self._turns.setdefault(job.workspace, DeferredLock()):
                job = await self._waiting(sender, job.id)
                pipe.close_input(token.encode() + (REPLACE if self._unused(job) else ADD))
                try:
                    await pipe.outcome()
                finally:
                    job = await self._waiting(sender, job.id)
                await self._core.commands.uploaded(job)
        except ServiceFault as fault:
            pipe.close_input()
            with suppress(ServiceFault):
                await pipe.outcome()  # the answer comes when nothing of the upload is left
            if isinstance(fault, ResourceUnknownFault) and job.workspace == job.id:
                with suppress(ServiceFault):  # the upload may have landed just after the job's folder was removed
                    await self._core.agents.link(job.account).ask(lambda number: Remove(number, (job.id,)))
            raise

    async def _waiting(self, sender: Sender, job_id: str) -> Job:
        job = self._core.table.latest(await find_job(self._core, sender, job_id))
        if not job.awaits_upload:
            raise InvalidStateFault(f"job {job.id} is not waiting for files")
        return job

    def _unused(self, job: Job) -> bool:
        """Whether its workspace can hold nothing but an earlier upload. A job from a backup may have run since."""
        table = self._core.table
        waiting = sum(table.latest(each).awaits_upload and not each.restored for each in table.live_sub_jobs(job))
        return job.workspace == job.id and not job.restored and (not job.is_parent or waiting == job.capacity)

    async def _umask(self, job: Job) -> int:
        description = (await self._core.table.descriptions([job.id])).get(job.id)
        top = description.defaults if isinstance(description, MultiJobDescription) else description
        return DEFAULT_UMASK if top is None or top.umask is None else top.umask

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
        self._ended: Deferred[None] = Deferred()
        self._code: int | None = None
        #: The body is all in, or no more of it is of use.
        self.arrived: Deferred[None] = Deferred()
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
        self._arrive()

    async def start(self, command: list[str], environment: Mapping[str, str], archive: bool) -> None:
        if not self._upload:
            await self._received
        if self._exchange.closed:
            raise ServiceFault("the caller hung up")
        if archive:
            self._content_type = b"application/x-tar"
        try:
            reactor.spawnProcess(self, command[0], command, dict(environment), "/")
        except OSError as error:
            raise UnavailableFault(f"cannot start a transfer: {error}") from error

    def close_input(self, last: bytes = b"") -> None:
        """Ends an upload's stream. `last` follows the body only if that is whole."""
        if self._ended.called or 0 not in self.transport.pipes:
            return
        self.transport.unregisterProducer()
        if self._exchange.complete and not self._exchange.closed:
            self.transport.writeToChild(0, last)
            self._connection.transport.resumeProducing()
        self.transport.closeStdin()

    async def outcome(self) -> None:
        if not self._ended.called:
            await self._ended
        if self._code != 0:
            reason = self._words.decode(errors="replace").strip() or "the transfer broke off"
            raise ResourceUnknownFault(reason) if self._code == _NOTHING_THERE else ServiceFault(reason)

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
        if not self._received.called:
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
        self._code = getattr(reason.value, "exitCode", None)
        self._ended.callback(None)
        self._arrive()

    def _arrive(self) -> None:
        if not self.arrived.called:
            self.arrived.callback(None)

    def _abandon(self) -> None:
        """Without its pipes the command ends by itself. The service may not signal another account's process."""
        if not self._received.called:
            self._received.callback(None)
        if self.transport and not self._ended.called:
            with suppress(KeyError, ProcessExitedAlready):
                self.transport.unregisterProducer()
            self.transport.loseConnection()
        self._arrive()


class _Throttle:
    """Pauses and resumes a transport, and leaves it open when its consumer is gone."""

    def __init__(self, source: Any) -> None:
        self.pauseProducing = source.pauseProducing
        self.resumeProducing = self.stopProducing = source.resumeProducing
