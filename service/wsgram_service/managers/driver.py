"""The agent's runner for every batch manager."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any

from wsgram.model.faults import JobFault
from wsgram.model.plain import from_plain, to_plain
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo
from wsgram_service.agent.endings import CANCELLED, failed
from wsgram_service.agent.protocol import Phase, Report, Step, Task
from wsgram_service.agent.runner import Host, RefusedError, Runner
from wsgram_service.managers import records, registry, verdict
from wsgram_service.managers.base import CommandError
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.poller import Poller
from wsgram_service.managers.submitter import CONCURRENCY, Submitter
from wsgram_service.managers.ticket import Ticket
from wsgram_service.managers.tracked import Tracked

_DESCRIBE_SECONDS = 5.0
_IDS_IN_A_COMMAND = 500
#: How long a scheduler may go on showing the state from before a suspend or a resume.
_STEER_LAG_SECONDS = 2.0
log = logging.getLogger(__name__)


def make_runner(name: str, host: Host) -> Runner:
    """Raises RefusedError if there is no such manager."""
    try:
        return Driver(Commands(name, registry.load(name), host), host)
    except LookupError as error:
        raise RefusedError(str(error)) from error


class Driver:
    def __init__(self, commands: Commands, host: Host) -> None:
        self._commands = commands
        self._host = host
        self._jobs: dict[str, Tracked] = {}
        self._poller = Poller(commands, self._jobs, self._withdraw)
        self._submitter = Submitter(commands, host, self._placed)
        self._background: set[asyncio.Task[None]] = set()
        self._loops: dict[str, asyncio.Task[None]] = {}
        self._unresolved: dict[str, dict[int, Tracked]] = {}
        self._to_cancel: dict[Tracked, None] = {}
        self._steering = asyncio.Semaphore(CONCURRENCY)
        self._describing = asyncio.Lock()
        self._described: tuple[float, ManagerInfo | str] = (float("-inf"), "")

    def start(self, tasks: Sequence[Task], array: bool) -> None:
        jobs = [job for task in tasks if (job := self._track(task, None))]
        for group in [jobs] if array else [[job] for job in jobs]:
            self._spawn(self._submitter.submit(group))

    def recover(self, task: Task, facts: Mapping[str, Any], last: Report | None) -> None:
        job = self._track(task, last)
        if not job:
            return
        job.ticket = from_plain(Ticket, facts["ticket"]) if "ticket" in facts else None
        job.withdrawn = from_plain(JobFault, facts["withdrawn"]) if "withdrawn" in facts else None
        job.stopped = job.report.phase is Phase.SUSPENDED
        if job.native_id:
            job.placed.set()
            self._poller.pace.within(0)
        elif job.ticket:
            # The tasks of one array are recovered one by one, before the loop runs again.
            if job.ticket.tag not in self._unresolved:
                self._spawn(self._resume(job.ticket))
            self._unresolved.setdefault(job.ticket.tag, {})[job.ticket.index] = job
        else:
            self._spawn(self._submitter.submit([job]))

    def cancel(self, job: str) -> None:
        if job in self._jobs:
            self._withdraw(self._jobs[job], CANCELLED)

    async def steer(self, job: str, action: Control) -> None:
        tracked, name = self._jobs.get(job), self._commands.name
        if not tracked:
            raise RefusedError("the job has ended")
        try:
            await asyncio.wait_for(tracked.placed.wait(), self._commands.settings.command_seconds)
        except TimeoutError:
            raise RefusedError(f"{name} has not taken the job yet; try again later") from None
        async with self._steering:
            await self._poller.look([tracked])
            if not tracked.native_id or tracked.ended or tracked.withdrawn:
                raise RefusedError("the job has ended")
            if not _would_change(tracked.report, action):
                return
            try:
                await self._commands.manager.control(action, tracked.native_id)
            except CommandError as error:
                raise RefusedError(f"{name} did not {action} the job: {error}") from error
        if action in (Control.HOLD, Control.UNHOLD):
            tracked.fresh_after = time.monotonic()
            if tracked.report.phase is Phase.QUEUED:
                tracked.update(held=action is Control.HOLD, reason=None)
        else:
            tracked.fresh_after = time.monotonic() + _STEER_LAG_SECONDS
            tracked.stopped = action is Control.SUSPEND
            tracked.update(phase=Phase.SUSPENDED if tracked.stopped else Phase.RUNNING)
        self._poller.expect_news(tracked)
        self._poller.pace.within(self._commands.settings.min_poll_seconds)

    async def describe(self) -> ManagerInfo:
        async with self._describing:
            when, answer = self._described
            if time.monotonic() - when > _DESCRIBE_SECONDS:
                try:
                    answer = await self._commands.manager.describe()
                except Exception as error:
                    answer = f"{self._commands.name} does not describe its queues: {error}"
                self._described = time.monotonic(), answer
        if isinstance(answer, str):
            raise RefusedError(answer)
        return answer

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        return task

    def _keep_running(self, *loops: Callable[[], Coroutine[None, None, None]]) -> None:
        for loop in loops:
            if loop.__name__ not in self._loops or self._loops[loop.__name__].done():
                self._loops[loop.__name__] = self._spawn(loop())

    def _track(self, task: Task, last: Report | None) -> Tracked | None:
        try:
            folder = self._host.folder(task.job)
        except OSError as error:
            fault = verdict.launch_fault(f"the job's spool folder cannot be made: {error}")
            self._host.report(failed(task.job, Step.RUN, fault))
            return None
        report = last or Report(task.job, Step.RUN, Phase.QUEUED)
        job = self._jobs[task.job] = Tracked(task, folder, self._publish, report)
        if deadline := task.description.deadline:
            delay = deadline.timestamp() - time.time()
            job.timer = asyncio.get_running_loop().call_later(delay, lambda: self._spawn(self._expire(job)))
        self._poller.expect_news(job)
        self._keep_running(self._poller.watch, self._poller.poll)
        return job

    def _publish(self, job: Tracked) -> None:
        if job.ended:
            del self._jobs[job.task.job]
        self._host.report(job.report)

    def _placed(self, job: Tracked) -> None:
        self._poller.expect_news(job)
        self._poller.pace.within(self._commands.settings.min_poll_seconds)
        if job.withdrawn:
            self._withdraw(job, job.withdrawn)

    async def _resume(self, ticket: Ticket) -> None:
        await self._submitter.resume(self._unresolved.pop(ticket.tag), ticket)

    async def _expire(self, job: Tracked) -> None:
        """A running job keeps its own deadline too. One that ended in time, unseen, keeps its result."""
        if not (await asyncio.to_thread(records.read, job.folder)).sizes_after:
            self._withdraw(job, verdict.past_deadline(job.description))

    def _withdraw(self, job: Tracked, fault: JobFault) -> None:
        """Take a job out of the scheduler. It fails, with the first such fault, once nothing of it is left."""
        if job.ended:
            return
        job.withdrawn = job.withdrawn or fault
        if not job.ticket and not job.native_id:
            job.end(fault=job.withdrawn)
        elif not job.sending:
            self._to_cancel[job] = None
            self._keep_running(self._cancel_all)

    async def _cancel_all(self) -> None:
        while self._to_cancel:
            jobs = [job for job in self._to_cancel if not job.ended]
            self._to_cancel.clear()
            await asyncio.gather(*map(self._prepare_cancel, jobs))
            # An id that has not been seen since a restart may be a stranger's by now. The next poll tells.
            ids = [job.native_id for job in jobs if job.native_id and job.verified and not job.ended]
            for first in range(0, len(ids), _IDS_IN_A_COMMAND):
                try:
                    await self._commands.manager.cancel(ids[first : first + _IDS_IN_A_COMMAND])
                except Exception as error:
                    log.warning("%s: cancelling: %s", self._commands.name, error)
            self._poller.pace.within(0.1)

    async def _prepare_cancel(self, job: Tracked) -> None:
        sealed = await asyncio.to_thread(records.seal, job.folder)
        if sealed and not job.native_id and not job.sending:
            job.end(fault=job.withdrawn)
        elif job.withdrawn is not CANCELLED and not job.ended:
            # Otherwise the next agent would take our own cancel for an operator's.
            try:
                await self._host.note(job.task, {"withdrawn": to_plain(job.withdrawn)})
            except OSError as error:
                log.warning("job %s: %s", job.task.job, error)


def _would_change(report: Report, action: Control) -> bool:
    """False if the job is that way already. Raises RefusedError if it cannot be."""
    queued = report.phase is Phase.QUEUED
    if action is Control.HOLD and not queued:
        raise RefusedError("the job has started, so it cannot be held; suspend it instead")
    if action is Control.SUSPEND and queued:
        raise RefusedError("the job has not started, so it cannot be suspended; hold it instead")
    return {
        Control.HOLD: not report.held,
        Control.UNHOLD: report.held,
        Control.SUSPEND: report.phase is Phase.RUNNING,
        Control.RESUME: report.phase is Phase.SUSPENDED,
    }[action]
