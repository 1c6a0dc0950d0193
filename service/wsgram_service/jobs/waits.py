"""Requests that wait for jobs to change."""

from collections.abc import Callable, Iterable

from wsgram_service.engine.job import JobRecord
from wsgram_service.jobs.table import Batch
from wsgram_service.loop import Alarm


class Wait:
    """Over when `enough` holds for a change of one of the jobs, when one is destroyed, or when it is ended."""

    __slots__ = ("alarm", "changed", "enough", "jobs")

    def __init__(self, jobs: Iterable[str], enough: Callable[[JobRecord], bool], seconds: float) -> None:
        self.jobs = jobs
        self.enough = enough
        self.alarm = Alarm(seconds)
        self.changed: dict[str, JobRecord | None] = {}  # None: destroyed


class Waits:
    def __init__(self) -> None:
        self._by_job: dict[str, set[Wait]] = {}
        self._by_key: dict[tuple[str, str], Wait] = {}
        self.count = 0

    async def until(self, wait: Wait, key: tuple[str, str] | None = None) -> dict[str, JobRecord | None]:
        for job in wait.jobs:
            self._by_job.setdefault(job, set()).add(wait)
        if key:
            self.interrupt(key)
            self._by_key[key] = wait
        self.count += 1
        try:
            await wait.alarm.rung
        finally:
            self.count -= 1
            if key and self._by_key.get(key) is wait:
                del self._by_key[key]
            for job in wait.jobs:
                self._by_job[job].discard(wait)
                if not self._by_job[job]:
                    del self._by_job[job]
        return wait.changed

    def interrupt(self, key: tuple[str, str]) -> None:
        if wait := self._by_key.get(key):
            wait.alarm.ring()

    def on_commit(self, batch: Batch) -> None:
        over: set[Wait] = set()
        for job in batch.jobs.values():
            for wait in self._by_job.get(job.id, ()):
                if wait.enough(job):
                    wait.changed[job.id] = job
                    over.add(wait)
        for job_id in batch.removed:
            for wait in self._by_job.get(job_id, ()):
                # A waiter still gets the last state of a job that ended and was destroyed at once.
                wait.changed.setdefault(job_id, None)
                over.add(wait)
        for wait in over:
            wait.alarm.ring()
