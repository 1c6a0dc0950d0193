"""Any number of waiting tasks behind one long poll for each service."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Iterator

from wsgram.job import Job
from wsgram.model.errors import WsgramError
from wsgram.model.status import JobStatus
from wsgram.watcher import Watcher


class Inbox(asyncio.Queue[JobStatus | WsgramError]):
    async def next(self, deadline: float | None) -> JobStatus | None:
        """None once `deadline` has passed. Raises the error because of which a job is no longer watched."""
        try:
            async with asyncio.timeout(None if deadline is None else deadline - time.monotonic()):
                news = await self.get()
        except TimeoutError:
            return None
        if isinstance(news, WsgramError):
            raise news
        return news


class Waits:
    """It has a watcher, with its threads and its connection, only while a task waits."""

    def __init__(self, *, until_ended: bool) -> None:
        self._until_ended = until_ended
        self._inboxes: dict[str, set[Inbox]] = {}
        self._watcher: Watcher | None = None

    @contextlib.contextmanager
    def following(self, jobs: Collection[Job]) -> Iterator[Inbox]:
        """An inbox for the news of these jobs. A status may come twice, or after a later one."""
        inbox, watcher = Inbox(), self._watcher or self._start()
        for job in jobs:
            if job.id in self._inboxes:
                watcher.discard(job)  # so that the newcomer is told its present status
            self._inboxes.setdefault(job.id, set()).add(inbox)
        try:
            watcher.add(*jobs)
            yield inbox
        finally:
            for job in jobs:
                self._inboxes[job.id].remove(inbox)
                if not self._inboxes[job.id]:
                    del self._inboxes[job.id]
                    watcher.discard(job)
            if not self._inboxes:
                watcher.close()
                self._watcher = None

    def end(self, error: WsgramError) -> None:
        """Raise `error` in every task that waits."""
        if self._watcher:
            self._watcher.close()
        for job_id in self._inboxes:
            self._tell(job_id, error)

    def _start(self) -> Watcher:
        loop = asyncio.get_running_loop()

        def relay(job: Job, news: JobStatus | WsgramError) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has been closed
                loop.call_soon_threadsafe(self._tell, job.id, news)

        self._watcher = Watcher(relay, until_ended=self._until_ended)
        return self._watcher

    def _tell(self, job_id: str, news: JobStatus | WsgramError) -> None:
        for inbox in self._inboxes.get(job_id, ()):
            inbox.put_nowait(news)
