"""Jobs that wait for their input files. One whose client has gone for good must not wait for ever."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from twisted.internet.base import DelayedCall

from wsgram.model.faults import Cause, FaultKind, JobFault
from wsgram_service.engine.job import JobRecord
from wsgram_service.jobs.cancellation import cancel
from wsgram_service.jobs.table import Batch, JobTable
from wsgram_service.loop import reactor


class Uploads:
    """The time counts from the job's creation, its last try at an upload, or the service's start."""

    def __init__(self, table: JobTable, seconds: float) -> None:
        self._table = table
        self._seconds = seconds
        self._timers: dict[str, DelayedCall] = {}
        self._under_way: Counter[str] = Counter()

    def recover(self) -> None:
        self._watch(self._table.live.values())

    def on_commit(self, batch: Batch) -> None:
        self._watch(batch.jobs.values())

    @contextmanager
    def receiving(self, job: str) -> Iterator[None]:
        self._under_way[job] += 1
        try:
            yield
        finally:
            self._under_way -= Counter([job])
            if timer := self._timers.get(job):
                timer.reset(self._seconds)

    def _watch(self, jobs: Iterable[JobRecord]) -> None:
        for job in jobs:
            if job.awaits_upload and job.workspace == job.id:
                if job.id not in self._timers:
                    self._timers[job.id] = reactor.callLater(self._seconds, self._expire, job.id)
            elif job.id in self._timers:
                self._timers.pop(job.id).cancel()

    def _expire(self, job_id: str) -> None:
        del self._timers[job_id]
        job = self._table.live.get(job_id)
        if job and self._under_way[job_id]:
            self._watch([job])
        elif job and self._table.latest(job).awaits_upload:
            why = f"Its input files did not arrive within retention.upload_seconds, {self._seconds:g}."
            cancel(self._table, job, JobFault(FaultKind.PLAIN, f"The job did not run. {why}", Cause.CANCELLED))
