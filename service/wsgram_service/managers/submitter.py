"""Gets jobs into the scheduler's queue, once. The tag is on disk first, so after any doubt the job is looked for."""

import asyncio
import logging
import os
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.plain import to_plain
from wsgram_service.agent.endings import bug_fault
from wsgram_service.agent.fork.faults import LaunchError
from wsgram_service.agent.runner import Host
from wsgram_service.managers import features, records, script
from wsgram_service.managers.base import CommandError, GarbledError, Submission, UnsupportedError
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.starter import starter
from wsgram_service.managers.ticket import Ticket
from wsgram_service.managers.tracked import Tracked
from wsgram_service.managers.verdict import launch_fault

#: Submit commands at a time. One whose outcome is in doubt keeps its place, so an outage is not hammered.
CONCURRENCY = 4
#: Where the scheduler does not say: no scheduler's default is lower.
_SAFE_ARRAY_SIZE = 1000
#: How long a request that was cut off may take to show in the queue.
_SETTLE_SECONDS = 5.0
_MIN_RETRY_SECONDS = 0.1
log = logging.getLogger(__name__)

#: The jobs of one submit command, by index. Those that have ended meanwhile keep their place, and run nothing.
Batch = Mapping[int, Tracked]


class Submitter:
    def __init__(self, commands: Commands, host: Host, placed: Callable[[Tracked], None]) -> None:
        self._commands = commands
        self._host = host
        self._placed = placed
        self._places = asyncio.Semaphore(CONCURRENCY)

    async def submit(self, jobs: Sequence[Tracked]) -> None:
        """Queue one job, or several as arrays."""
        size = await self._array_limit(jobs[0]) if len(jobs) > 1 else 1
        await asyncio.gather(*(self._begin(jobs[first : first + size]) for first in range(0, len(jobs), size)))

    async def resume(self, batch: Batch, ticket: Ticket) -> None:
        """Go on with a submit that an earlier agent may or may not have made."""
        async with self._places:
            await self._queue(batch, ticket, CommandError("the submit command was cut off", unanswered=True))

    async def _array_limit(self, job: Tracked) -> int:
        try:
            return max(1, await self._commands.manager.array_limit(job.description))
        except Exception as error:
            log.warning("%s does not say how large an array may be: %s", self._commands.name, error)
            return _SAFE_ARRAY_SIZE

    async def _begin(self, jobs: Sequence[Tracked]) -> None:
        async with self._places:
            batch = dict(enumerate((job for job in jobs if not job.ended), 1))
            await self._queue(batch, Ticket(f"wsgram-{secrets.token_hex(8)}", 0, len(batch), time.time()), None)

    async def _queue(self, batch: Batch, ticket: Ticket, doubt: CommandError | None) -> None:
        if not batch:
            return
        try:
            request = self._request(batch, ticket)
            delay = max(self._commands.settings.min_poll_seconds, _MIN_RETRY_SECONDS)
            while doubt or _unplaced(batch):
                if doubt:
                    if not await self._search(batch, request, ticket, doubt, delay):
                        return
                    ticket = replace(ticket, repeated=True)
                    delay = min(delay * 2, self._commands.settings.max_poll_seconds)
                doubt = await self._send(batch, request, ticket)
        except UnsupportedError as error:
            await self._fail(batch, features.unsupported_fault(self._commands.name, error))
        except LaunchError as error:
            await self._fail(batch, error.fault)
        except OSError as error:
            await self._fail(batch, launch_fault(f"the job cannot be written to the spool or the journal: {error}"))
        except Exception as error:
            log.exception("submitting to %s", self._commands.name)
            await self._fail(batch, bug_fault(error))

    def _request(self, batch: Batch, ticket: Ticket) -> Submission:
        manager, job = self._commands.manager, next(iter(batch.values())).description
        for member in batch.values():
            features.check(member.description, manager)
        scripts = [
            str(batch[index].folder / records.RECORDS / records.SCRIPT) if index in batch else os.devnull
            for index in range(1, ticket.size + 1)
        ]
        lines = starter(scripts, manager.index_variable)
        return Submission(job, ticket.tag, scripts, lines, (*manager.settings.native, *job.native))

    async def _send(self, batch: Batch, request: Submission, ticket: Ticket) -> CommandError | None:
        """Run the submit command. Gives its error, if it had one."""
        jobs = _unplaced(batch)
        manager = self._commands.manager
        paths = script.Paths(self._host.settings.path, f"{self._commands.environment['PATH']}:/usr/bin:/bin")

        def write_scripts() -> None:
            for job in jobs.values():
                script.write(job.folder, script.render(job.description, job.folder, manager, paths))

        try:
            for index, job in jobs.items():
                job.ticket, job.sending = replace(ticket, index=index), True
            await asyncio.to_thread(write_scripts)
            await asyncio.gather(
                *(self._host.note(job.task, {"ticket": to_plain(job.ticket)}) for job in jobs.values())
            )
            native_id = await manager.submit(request)
        except CommandError as error:
            return error
        finally:
            for job in jobs.values():
                job.sending = False
        await self._adopt(batch, native_id, ticket)
        return None

    async def _search(
        self, batch: Batch, request: Submission, ticket: Ticket, doubt: CommandError, delay: float
    ) -> bool:
        """Find out what became of a submit command that failed. True if it is to be run again."""
        settings, name = self._commands.settings, self._commands.name
        settled = time.monotonic() + min(_SETTLE_SECONDS, settings.command_seconds)
        while True:
            asked, answered = time.monotonic(), False
            try:
                if native_id := await self._commands.manager.find(request):
                    await self._adopt(batch, native_id, ticket)
                    return False
                answered = True
            except CommandError as error:
                log.warning("%s: looking for %s: %s", name, ticket.tag, error)
                settled = time.monotonic() + min(_SETTLE_SECONDS, settings.command_seconds)
            if not doubt.unanswered:
                await self._fail(batch, _refusal(name, doubt, request))
            for job in _unplaced(batch).values():
                await self._check(job, answered)
                if not job.placed.is_set():
                    job.update(reason=f"waiting for {name} to answer: {doubt}")
            if answered and asked >= settled:
                return bool(_unplaced(batch))
            # Cancelled jobs are sealed, so it is only for tidiness that they are looked for a little longer.
            if not _unplaced(batch) and (not doubt.unanswered or delay >= settings.max_poll_seconds):
                return False
            await asyncio.sleep(delay)
            delay = delay if answered else min(delay * 2, settings.max_poll_seconds)

    async def _check(self, job: Tracked, unlisted: bool) -> None:
        sealed = await asyncio.to_thread(records.seal, job.folder) if job.withdrawn else False
        if sealed:
            job.end(fault=job.withdrawn)
        elif unlisted or job.withdrawn:
            await self._adopt_from_records(job)

    async def _adopt_from_records(self, job: Tracked) -> None:
        """A job that has run, and that the scheduler has forgotten, still says what its id was."""
        if native_id := (await asyncio.to_thread(records.read, job.folder)).native_id:
            self._place(job, native_id)

    async def _fail(self, batch: Batch, fault: JobFault) -> None:
        """Whatever the command said, it may have queued the job: a job fails only once it can no longer run."""
        for job in _unplaced(batch).values():
            if not await asyncio.to_thread(records.seal, job.folder):
                await self._adopt_from_records(job)
            if not job.placed.is_set():
                job.end(fault=job.withdrawn or fault)

    async def _adopt(self, batch: Batch, native_id: str, ticket: Ticket) -> None:
        manager = self._commands.manager
        unwanted = []
        for index in range(1, ticket.size + 1):
            task_id = manager.task_id(native_id, index) if ticket.size > 1 else native_id
            if index in batch and not batch[index].placed.is_set():
                batch[index].verified = True
                self._place(batch[index], task_id)
            elif index in batch and batch[index].ended and not batch[index].native_id:
                unwanted.append(task_id)
        try:
            if unwanted:
                await manager.cancel(unwanted)
        except CommandError as error:
            log.warning("%s: %s", self._commands.name, error)

    def _place(self, job: Tracked, native_id: str) -> None:
        job.fresh_after = time.monotonic()
        job.update(native_id=native_id, held=job.description.queue_hold, reason=None)
        job.placed.set()
        self._placed(job)


def _unplaced(batch: Batch) -> dict[int, Tracked]:
    return {index: job for index, job in batch.items() if not job.placed.is_set()}


def _refusal(manager: str, error: CommandError, request: Submission) -> JobFault:
    if isinstance(error, GarbledError):
        return JobFault(FaultKind.INTERNAL, f"{manager} gave no job id: {error}", gt2_error_code=24)
    job, said = request.job, str(error).lower()
    suspects = (
        ("queue", job.queue, ("queue", "partition")),
        ("project", job.project, ("project", "account")),
        ("native", " ".join(job.native), ("option", "usage")),
    )
    for element, value, hints in suspects:
        if value and any(hint in said for hint in hints):
            return launch_fault(f'{manager} refused the job with <{element}> "{value}": {error}', element)
    return launch_fault(f"{manager} refused the job: {error}")
