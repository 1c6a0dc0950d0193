"""Hands queries to workers: a few at once, and one at a time for each user."""

import json
import os
import signal
import sys
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from twisted.internet.defer import Deferred, DeferredLock, DeferredSemaphore
from twisted.internet.protocol import ProcessProtocol
from twisted.python.failure import Failure

from wsgram.model.errors import InvalidQueryExpressionFault, QueryEvaluationErrorFault, UnavailableFault
from wsgram.wire.markup import Markup
from wsgram_service.config.settings import Limits
from wsgram_service.loop import reactor

_WORKERS = 4


class Queries:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._places = DeferredSemaphore(_WORKERS)
        self._users: defaultdict[str, DeferredLock] = defaultdict(DeferredLock)
        self._idle: list[_Worker] = []

    async def evaluate(self, user: str, document: bytes, expression: str, namespaces: Mapping[str, str]) -> Markup:
        async with self._users[user], self._places:
            self._idle = [worker for worker in self._idle if not worker.ended]
            worker = self._idle.pop() if self._idle else _Worker(self._limits)
            answer = await worker.ask(json.dumps([document.decode(), expression, namespaces]))
            self._idle.append(worker)
        if "invalid" in answer:
            raise InvalidQueryExpressionFault(f"the query is not XPath 1.0: {answer['invalid']}")
        if "failed" in answer:
            raise QueryEvaluationErrorFault(f"the query failed: {answer['failed']}")
        return Markup(answer["result"])

    def close(self) -> None:
        for worker in self._idle:
            worker.process.closeStdin()


class _Worker(ProcessProtocol):
    def __init__(self, limits: Limits) -> None:
        self.ended = False
        self._seconds = limits.xpath_seconds
        self._chunks: list[bytes] = []
        self._answer: Deferred[dict[str, str]] | None = None
        argv = [sys.executable, "-m", "wsgram_service.xpath.worker", str(self._seconds), str(limits.xpath_memory_mb)]
        try:
            self.process: Any = reactor.spawnProcess(self, argv[0], argv, dict(os.environ), "/")
        except OSError as error:
            raise UnavailableFault(f"the service cannot start a process for the query: {error}") from error

    def ask(self, line: str) -> Deferred[dict[str, str]]:
        self._answer = Deferred()
        self.process.write(line.encode() + b"\n")
        return self._answer

    def outReceived(self, data: bytes) -> None:
        self._chunks.append(data)
        if data.endswith(b"\n"):
            line, self._chunks = b"".join(self._chunks), []
            self._give(json.loads(line))

    def processEnded(self, reason: Failure) -> None:
        self.ended = True
        late = getattr(reason.value, "signal", None) == signal.SIGALRM
        limit = f"limits.xpath_seconds, {self._seconds:g}" if late else "limits.xpath_memory_mb"
        self._give({"failed": f"it went past {limit}"})

    def _give(self, answer: dict[str, str]) -> None:
        waiting, self._answer = self._answer, None
        if waiting:
            waiting.callback(answer)
