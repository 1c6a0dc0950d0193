"""One long poll for all the sub-jobs that a user has at another service, however many they are."""

import uuid
from collections.abc import Awaitable, Callable

from twisted.internet.defer import Deferred

from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.queries import WaitForChange
from wsgram.model.status import JobStatus
from wsgram.wire.control import read_changes, write_wait_for_change
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup
from wsgram_service.loop import reactor, spawn

POLL_SECONDS = 60.0
_GATHER_SECONDS = 0.01
_GATHER_SECONDS_PER_JOB = 0.0001  # a request's cost grows with its jobs


class RemotePoll:
    """When a job joins, a new request displaces the one under way, because both have one key."""

    def __init__(self, send: Callable[[Markup], Awaitable[Element]], on_idle: Callable[[], object]) -> None:
        self._send = send
        self._on_idle = on_idle
        self._key = str(uuid.uuid4())
        self._waiting: dict[str, tuple[int, Deferred[JobStatus]]] = {}
        self._latest = 0
        self._due = False

    def next_status(self, job: str, version: int) -> Deferred[JobStatus]:
        """The job's status once it is past `version`. Fails as the request does."""
        self._waiting[job] = (version, Deferred())
        self._ask_soon()
        return self._waiting[job][1]

    def _ask_soon(self) -> None:
        if not self._due:
            self._due = True
            delay = _GATHER_SECONDS + _GATHER_SECONDS_PER_JOB * len(self._waiting)
            reactor.callLater(delay, lambda: spawn(self._ask()))

    async def _ask(self) -> None:
        self._due = False
        self._latest += 1
        number, versions = self._latest, {job: version for job, (version, _) in self._waiting.items()}
        news: dict[str, JobStatus | Exception]
        try:
            request = write_wait_for_change(WaitForChange(versions, POLL_SECONDS, key=self._key))
            changes = read_changes(await self._send(request))
            news = {job: ResourceUnknownFault("it no longer knows the job") for job in changes.unknown}
            news |= {status.id: status for status in changes.jobs}
        except Exception as error:
            news = dict.fromkeys(versions if number == self._latest else (), error)
        for job, item in news.items():
            if job not in self._waiting:
                continue
            if isinstance(item, Exception):
                self._waiting.pop(job)[1].errback(item)
            elif item.version > self._waiting[job][0]:  # an answer to a displaced request may be old news
                self._waiting.pop(job)[1].callback(item)
        if number != self._latest or self._due:
            return
        if self._waiting:
            self._ask_soon()
        else:
            self._on_idle()
