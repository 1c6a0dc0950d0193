"""Takes jobs out of the scheduler. The poller asks again for as long as anything is left of them."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from wsgram.model.faults import JobFault
from wsgram.model.plain import to_plain
from wsgram_service.managers import records
from wsgram_service.managers.base import CommandError
from wsgram_service.managers.batch_job import BatchJob
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.troubles import Troubles, described
from wsgram_service.tasks.endings import CANCELLED
from wsgram_service.tasks.runner import Host

_IDS_IN_A_COMMAND = 500
log = logging.getLogger(__name__)


class Canceller:
    def __init__(self, commands: Commands, host: Host, troubles: Troubles, sent: Callable[[], None]) -> None:
        self._commands = commands
        self._host = host
        self._troubles = troubles
        self._sent = sent
        self._waiting: dict[BatchJob, None] = {}
        self._worker: asyncio.Task[None] | None = None

    def withdraw(self, job: BatchJob, fault: JobFault) -> None:
        """The job fails, with the first such fault, once nothing of it is left."""
        if job.ended:
            return
        job.withdrawn = job.withdrawn or fault
        if job.in_doubt:
            return
        if not job.ticket and not job.native_id:
            job.end(fault=job.withdrawn)
        elif not job.sending:
            self._waiting[job] = None
            if not self._worker or self._worker.done():
                self._worker = self._troubles.supervise("cancelling jobs", self._work)

    async def cancel(self, jobs: Sequence[BatchJob]) -> None:
        """Run the cancel command, and leave its outcome in each job's `cancellation`."""
        # An id that has not been seen since a restart may be a stranger's by now. The next poll tells.
        known = [(job, job.native_id) for job in jobs if job.native_id and job.verified and not job.ended]
        for first in range(0, len(known), _IDS_IN_A_COMMAND):
            group = dict(known[first : first + _IDS_IN_A_COMMAND])
            failure, answered = None, True
            try:
                await self._commands.manager.cancel(list(group.values()))
            except Exception as error:
                failure = f"{self._commands.name} has not cancelled the job: {described(error)}"
                answered = isinstance(error, CommandError) and not error.unanswered
            for job in group:
                if not failure and not job.cancellation.accepted:
                    job.cancellation.accepted, job.silence.seconds = True, 0.0
                job.cancellation.answered |= answered
                job.cancellation.error = failure

    async def _work(self) -> None:
        while self._waiting:
            jobs = [job for job in self._waiting if not job.ended]
            self._waiting.clear()
            await asyncio.gather(*(self._prepare(job) for job in jobs if not job.cancellation.prepared))
            await self.cancel(jobs)
            self._sent()

    async def _prepare(self, job: BatchJob) -> None:
        found = await asyncio.to_thread(records.read, job.folder)
        # With the mark there, an earlier agent may have cancelled the job before it finished.
        job.cancellation.finished_first = found.finished and "withdrawn" not in found.names
        if not job.cancellation.finished_first:
            job.cancellation.sealed = await asyncio.to_thread(records.withdraw, job.folder) and not job.report.started
        if job.cancellation.sealed and not job.native_id and not job.sending:
            job.end(fault=job.withdrawn)
        elif job.withdrawn is not CANCELLED and not job.ended:
            # Otherwise the next agent would take our own cancel for an operator's.
            try:
                await self._host.note(job.task, {"withdrawn": to_plain(job.withdrawn)})
            except OSError as error:
                log.warning("job %s: %s", job.task.job, error)
        job.cancellation.prepared = True
