"""Fork's queue: first come, first served, up to a number of processes."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, Protocol

from wsgram.model.faults import Cause, JobFault
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo, QueueInfo
from wsgram.version import __version__
from wsgram_service.agent import endings
from wsgram_service.agent.fork import features, processes
from wsgram_service.agent.fork.execution import Execution
from wsgram_service.agent.fork.faults import LaunchError, past_limit
from wsgram_service.agent.fork.reaper import Reaper
from wsgram_service.agent.fork.tree import Scanner, Tree
from wsgram_service.agent.protocol import Phase, Report, Step, Task
from wsgram_service.agent.runner import Host, RefusedError

#: How many jobs one sync lets start. If the agent dies before it has started them all, the rest are lost too.
_BATCH = 8
#: Timers stand still while the machine sleeps and ignore a change of the clock, so a long one is set in parts.
_CLOCK_CHECK_SECONDS = 600.0


class ForkHost(Host, Protocol):
    """`note` in its two halves, so that a job's start needs no coroutine and shares a sync with others."""

    def jot(self, task: Task, facts: Mapping[str, Any]) -> None:
        """Add to the task's facts without waiting for the disk."""

    def when_synced(self, action: Callable[[], None]) -> None:
        """Call `action` once all that was journaled so far is on disk."""


@dataclass(slots=True, eq=False)
class _Job:
    task: Task
    held: bool
    mark: int | None = None  # once it has its slots
    execution: Execution | None = None
    start_timer: asyncio.TimerHandle | None = None
    deadline_timer: asyncio.TimerHandle | None = None

    @property
    def slots(self) -> int:
        return self.task.description.processes


class ForkRunner:
    def __init__(self, host: ForkHost) -> None:
        self._host = host
        self._loop = asyncio.get_running_loop()
        self._reaper = Reaper()
        self._scanner = Scanner()
        self._jobs: dict[str, _Job] = {}
        self._ready: OrderedDict[_Job, None] = OrderedDict()  # these wait for nothing but slots
        self._starting: list[_Job] = []  # and these for the journal
        self._used = self._wanted = self._running = 0
        self._burials: set[asyncio.Task[None]] = set()

    def start(self, tasks: Sequence[Task], array: bool) -> None:
        for task in tasks:
            self._enter(task, task.description.queue_hold)
        self._admit()

    def recover(self, task: Task, facts: Mapping[str, Any], last: Report | None) -> None:
        if facts or (last and last.started):
            burial = self._loop.create_task(self._bury(task, facts, last))
            self._burials.add(burial)
            burial.add_done_callback(self._burials.discard)
        else:
            self._enter(task, last.held if last else task.description.queue_hold)
            self._admit()

    def cancel(self, job: str) -> None:
        if found := self._jobs.get(job):
            if found.execution:
                found.execution.end(endings.CANCELLED)
            else:
                self._fail(found, endings.CANCELLED)

    async def steer(self, job: str, action: Control) -> None:
        found = self._jobs.get(job)
        if not found:
            raise RefusedError(f"cannot {action} the job: it is ending")
        if action in (Control.SUSPEND, Control.RESUME):
            if not found.execution:
                raise RefusedError(f"cannot {action} the job: it has not started; it can be held in the queue")
            await (found.execution.suspend() if action is Control.SUSPEND else found.execution.resume())
        elif found.mark is not None:
            if action is Control.HOLD:
                raise RefusedError("cannot hold the job: it has left the queue; it can be suspended")
        elif found.held != (action is Control.HOLD):
            found.held = not found.held
            self._place(found, report=True)
            self._admit()

    async def describe(self) -> ManagerInfo:
        slots = self._host.settings.max_fork_processes
        load = QueueInfo("default", slots, max(0, slots - self._used), self._running, len(self._jobs) - self._running)
        return ManagerInfo(load, (load,), __version__)

    def _enter(self, task: Task, held: bool) -> None:
        job = self._jobs[task.job] = _Job(task, held)
        if self._passes_checks(job) and not (task.description.deadline and self._expired(job)):
            self._place(job, report=False)

    def _passes_checks(self, job: _Job) -> bool:
        try:
            features.check(job.task.description, self._host.settings.max_fork_processes)
        except LaunchError as error:
            self._fail(job, error.fault)
            return False
        return True

    def _expired(self, job: _Job) -> bool:
        """End the job if its deadline has passed, or else look again then."""
        deadline = job.task.description.deadline
        assert deadline
        job.deadline_timer = self._at(deadline, lambda: self._expired(job))
        if job.deadline_timer:
            return False
        fault = past_limit(Cause.TIME_LIMIT, "deadline", f"deadline of {deadline.isoformat()}")
        if job.execution:
            job.execution.deadline_passed(fault)
        else:
            self._fail(job, fault)
        return True

    def _at(self, moment: datetime, action: Callable[[], object]) -> asyncio.TimerHandle | None:
        """None if the moment has come. `action` may be called early."""
        left = moment.timestamp() - time.time()
        return self._loop.call_later(min(left, _CLOCK_CHECK_SECONDS), action) if left > 0 else None

    def _place(self, job: _Job, report: bool) -> None:
        """Put a job that has not started where it belongs. One that can start at once is not reported as queued."""
        self._withdraw(job)
        start_time = job.task.description.start_time
        limit = self._host.settings.max_fork_processes
        if start_time and not job.held:
            job.start_timer = self._at(start_time, lambda: self._start_time_came(job))
        reason: str | None
        if job.held:
            reason = "held in the queue"
        elif start_time and job.start_timer:
            reason = f"waiting for its start time, {start_time.isoformat()}"
        else:
            self._ready[job] = None
            self._wanted += job.slots
            crowded = self._used + self._wanted > limit
            reason = f"waiting for a free process (limits.fork_processes is {limit})" if crowded else None
        if reason or report:
            self._host.report(Report(job.task.job, Step.RUN, Phase.QUEUED, held=job.held, reason=reason))

    def _start_time_came(self, job: _Job) -> None:
        self._place(job, report=False)
        self._admit()

    def _withdraw(self, job: _Job) -> None:
        if job.start_timer:
            job.start_timer.cancel()
            job.start_timer = None
        if job in self._ready:
            del self._ready[job]
            self._wanted -= job.slots

    def _admit(self) -> None:
        limit = self._host.settings.max_fork_processes
        while self._ready and len(self._starting) < _BATCH:
            job = next(iter(self._ready))
            if job.slots > limit and not self._passes_checks(job):  # the limit has been lowered
                continue
            if self._used + job.slots > limit:
                break
            self._withdraw(job)
            self._used += job.slots
            job.mark = processes.new_mark()
            self._host.jot(job.task, {"boot": processes.boot_id(), "mark": job.mark})
            self._starting.append(job)
            self._host.when_synced(partial(self._launch, job))

    def _launch(self, job: _Job) -> None:
        self._starting.remove(job)
        if self._jobs.get(job.task.job) is job:
            assert job.mark
            self._running += 1
            job.execution = Execution(self._host, job.task, self._scanner, job.mark, partial(self._leave, job))
            job.execution.start(self._reaper)
            self._host.jot(job.task, {"processes": list(job.execution.tree.known)})
        self._admit()

    def _fail(self, job: _Job, fault: JobFault) -> None:
        self._leave(job, endings.failed(job.task.job, Step.RUN, fault))

    def _leave(self, job: _Job, end: Report) -> None:
        del self._jobs[job.task.job]
        self._withdraw(job)
        if job.deadline_timer:
            job.deadline_timer.cancel()
        if job.mark is not None:
            self._used -= job.slots
        if job.execution:
            self._running -= 1
            job.execution = None
        self._host.report(end)
        if self._ready:
            # Not at once: the next job may be cancelled by the same message as this one.
            self._loop.call_soon(self._admit)

    async def _bury(self, task: Task, facts: Mapping[str, Any], last: Report | None) -> None:
        """End what is left of a job whose exit nobody can collect."""
        rebooted = facts.get("boot", processes.boot_id()) != processes.boot_id()
        why = "its host restarted" if rebooted else "the agent that was running it died"
        try:
            if "mark" in facts and not rebooted:
                await Tree(self._scanner, facts["mark"], map(tuple, facts.get("processes", ()))).end()
        finally:
            last = last or Report(task.job, Step.RUN, Phase.QUEUED)
            self._host.report(endings.cut_short(last, endings.lost_fault(why)))
