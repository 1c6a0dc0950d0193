"""Finds the jobs that the journal has lost. Each may be in the scheduler, may have run, or may never have been queued.

The job's records have its id once it has started, its script has its ticket, and the service may have heard its id.
"""

import asyncio
import contextlib
from collections.abc import Callable

from wsgram.model.plain import to_plain
from wsgram_service.managers import records, ticket, verdict
from wsgram_service.managers.base import CommandError
from wsgram_service.managers.batch_job import BatchJob
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.submitter import Submitter
from wsgram_service.tasks.endings import lost_fault
from wsgram_service.tasks.messages import Phase
from wsgram_service.tasks.runner import Host


class Reclaimer:
    def __init__(
        self, commands: Commands, host: Host, submitter: Submitter, resubmit: Callable[[BatchJob, str], None]
    ) -> None:
        self._commands = commands
        self._host = host
        self._submitter = submitter
        self._resubmit = resubmit

    async def reclaim(self, job: BatchJob, why: str, heard_id: str | None) -> None:
        """Afterwards the job is followed, is being submitted again, or has ended and can no longer start."""
        if kept := await asyncio.to_thread(ticket.read, job.folder):
            job.ticket, job.earlier = kept
        found = await asyncio.to_thread(records.read, job.folder)
        # The id that the service has heard can be that of an earlier submit.
        native_id = found.native_id or (None if job.repeated else heard_id)
        if not native_id:
            native_id = await self._find(job)
            found = await asyncio.to_thread(records.read, job.folder)
            native_id = found.native_id or native_id or (None if found.unclaimed else heard_id)
        if await asyncio.to_thread(records.is_sealed, job.folder):
            text = f"an earlier agent kept the job from starting, and its reason is not known: {why}"
            job.withdrawn = job.withdrawn or verdict.launch_fault(text)
        if native_id:
            await self._keep_ticket(job)
            job.observe(found)
            job.in_doubt = False
            self._submitter.place(job, native_id)
        elif found.unclaimed and not job.withdrawn and not job.report.started:
            job.in_doubt = False
            self._resubmit(job, f"{why}, and the program has not started")
        else:
            # Without an id, only the script can be told.
            await asyncio.to_thread(records.ask_to_quit, job.folder)
            await asyncio.to_thread(records.withdraw, job.folder)
            job.end(fault=job.withdrawn or lost_fault(f"{why}, and neither the spool nor the scheduler has its id"))

    async def _keep_ticket(self, job: BatchJob) -> None:
        """By it, a later agent tells the job from another that gets its id."""
        with contextlib.suppress(OSError):
            if job.ticket:
                await self._host.note(job.task, {"ticket": to_plain(job.ticket), "earlier": list(job.earlier)})

    async def _find(self, job: BatchJob) -> str | None:
        """By its tag, however long the scheduler is down."""
        backoff = self._commands.backoff()
        while job.ticket:
            try:
                return await self._submitter.find(job, job.ticket)
            except CommandError as error:
                if job.report.phase is Phase.QUEUED:
                    job.update(reason=f"waiting for {self._commands.name} to answer: {error}")
            if job.withdrawn:
                await asyncio.to_thread(records.withdraw, job.folder)
            await asyncio.sleep(backoff.next())
        return None
