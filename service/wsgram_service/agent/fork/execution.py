"""One Fork job, from the start of its processes to the death of the last.

When the program exits by itself, what it left in its process group gets a moment to finish and is then ended, as a
scheduler would do. A process that made a group or a session of its own is taken for a daemon, and left alone.
"""

import asyncio
import logging
import os
import resource
import signal
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any

from wsgram.model.faults import Cause, JobFault
from wsgram_service.agent import endings
from wsgram_service.agent.fork import faults, processes
from wsgram_service.agent.fork.launch import Launch
from wsgram_service.agent.fork.meter import Meter
from wsgram_service.agent.fork.reaper import Reaper
from wsgram_service.agent.fork.tree import KILL_SECONDS, Scanner, Tree
from wsgram_service.agent.protocol import Phase, Report, Step, Task
from wsgram_service.agent.runner import Host, RefusedError

_log = logging.getLogger(__name__)
_LINGER_SECONDS = 1.0
_SAMPLE_SECONDS = 0.2
#: Sampling takes at most one part in so many of a core.
_SAMPLE_SHARE = 20
_FOREVER = 10**10


class Execution:
    def __init__(self, host: Host, task: Task, scanner: Scanner, mark: int, on_end: Callable[[Report], None]) -> None:
        self.task = task
        self.tree = Tree(scanner, mark)
        self._host = host
        self._scanner = scanner
        self._on_end = on_end
        self._loop = asyncio.get_running_loop()
        self._launch = Launch(host, task)
        self._meter = Meter(task.description)
        self._pids: list[int] = []
        self._alive: dict[int, int] = {}  # the ranks of the children that have not been waited for
        self._exit_code = 0
        self._fault: JobFault | None = None
        self._signalled: int | None = None  # a wait status
        self._lingering = False
        self._ender: asyncio.Task[None] | None = None
        self._over = False
        self._helpers: set[asyncio.Task[None]] = set()
        self._alarms: list[tuple[asyncio.TimerHandle, Callable[[], None]]] = []
        self._suspended_at: float | None = None
        self._steering = asyncio.Lock()

    def start(self, reaper: Reaper) -> None:
        try:
            for rank, pid in enumerate(self._launch.start(self.tree.mark)):
                reaper.watch(pid, self._exited)
                self._pids.append(pid)
                self._alive[pid] = rank
                if child := processes.look_up(pid):
                    self.tree.known[pid, child.start] = rank
            self._host.report(self._report(Phase.RUNNING))
            self._watch_limits()
        except faults.LaunchError as error:
            self.end(error.fault)
        except Exception as error:
            self._went_wrong(error)

    def end(self, fault: JobFault) -> None:
        """End every process. The first reason is the one that is reported."""
        if self._fault or self._over:
            return
        self._fault = fault
        self._stop_helpers()
        if self._pids:
            grace = 0.0 if fault.cause is Cause.MEMORY_LIMIT else KILL_SECONDS
            self._ender = self._help(self._finish_after(self.tree.end(kill_after=grace)))
        else:
            self._finish()

    def deadline_passed(self, fault: JobFault) -> None:
        if self._alive:
            self.end(fault)

    async def suspend(self) -> None:
        async with self._steering:
            self._must_run("suspend")
            await self.tree.stop()
            if self._fault:
                await self.tree.send(signal.SIGCONT)  # so that it can act on the TERM that came meanwhile
            self._must_run("suspend")
            if self._suspended_at is None:
                self._suspended_at = self._loop.time()
                for timer, _ in self._alarms:
                    timer.cancel()
            self._host.report(self._report(Phase.SUSPENDED))

    async def resume(self) -> None:
        async with self._steering:
            self._must_run("resume")
            await self.tree.send(signal.SIGCONT)
            if (since := self._suspended_at) is not None and self._alive and not self._fault:
                self._suspended_at = None
                alarms, self._alarms = self._alarms, []
                for timer, action in alarms:
                    if timer.when() > since:
                        self._set_alarm(timer.when() - since, action)
                    elif action != self._warn:
                        action()
                self._host.report(self._report(Phase.RUNNING))

    def _must_run(self, action: str) -> None:
        if self._fault or not self._alive:
            raise RefusedError(f"cannot {action} the job: it is ending")

    def _watch_limits(self) -> None:
        job = self.task.description
        if job.wall_seconds:
            element = "maxWallTime" if job.max_wall_seconds else "maxTime"
            fault = faults.past_limit(Cause.TIME_LIMIT, element, f"wall time limit of {job.wall_seconds} s")
            self._set_alarm(job.wall_seconds, lambda: self.end(fault))
        if job.soft_wall_seconds:
            self._set_alarm(job.soft_wall_seconds, self._warn)
        if self._meter.limited:
            self._help(self._sample())

    def _set_alarm(self, seconds: float, action: Callable[[], None]) -> None:
        """Time that the job spends suspended does not count."""
        self._alarms.append((self._loop.call_later(min(seconds, _FOREVER), action), action))

    def _warn(self) -> None:
        self._help(self.tree.send(signal.SIGUSR1))

    async def _sample(self) -> None:
        while True:
            # On a common beat, so that one pass over /proc serves every job.
            beat = _SAMPLE_SECONDS * (1 + self._scanner.seconds * _SAMPLE_SHARE // _SAMPLE_SECONDS)
            await asyncio.sleep(beat - self._loop.time() % beat)
            if fault := await self._meter.sample(await self.tree.members()):
                self.end(fault)
                return

    def _exited(self, pid: int, status: int, usage: resource.struct_rusage) -> None:
        rank = self._alive.pop(pid)
        try:
            fault = self._meter.exited(usage)
            if os.WIFSIGNALED(status):
                self._signalled = self._signalled or status
                fault = fault or faults.killed(status, self._at_cpu_limit(status, usage))
            else:
                self._exit_code = os.WEXITSTATUS(status) or self._exit_code
                fault = fault or self._launch.setup_fault(rank, os.WEXITSTATUS(status))
            if fault:
                self.end(fault)
            self._lingering = self._lingering or _has_members(pid)
        except Exception as error:
            self._went_wrong(error)
        if self._alive or self._ender:
            return
        if self._lingering and not self._fault:
            self._stop_helpers()
            groups = set(self._pids)
            ending = self.tree.end(_LINGER_SECONDS, _LINGER_SECONDS + KILL_SECONDS, lambda left: left.group in groups)
            self._help(self._finish_after(ending))
        else:
            self._finish()

    def _at_cpu_limit(self, status: int, usage: resource.struct_rusage) -> bool:
        for limit in self.task.description.resource_limits:
            if limit.name == "cpu":
                spent = limit.hard is not None and 0 <= limit.hard <= usage.ru_utime + usage.ru_stime + 0.1
                return os.WTERMSIG(status) == signal.SIGXCPU or (os.WTERMSIG(status) == signal.SIGKILL and spent)
        return False

    async def _finish_after(self, ending: Coroutine[Any, Any, None]) -> None:
        await ending
        self._ender = None
        if not self._alive:
            self._finish()

    def _help(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._helpers.discard(task)
            if not task.cancelled() and (error := task.exception()):
                if task is self._ender:
                    self._finish()
                self._went_wrong(error)

        task = self._loop.create_task(work)
        self._helpers.add(task)
        task.add_done_callback(done)
        return task

    def _stop_helpers(self) -> None:
        for timer, _ in self._alarms:
            timer.cancel()
        self._alarms.clear()
        for task in self._helpers:
            task.cancel()

    def _went_wrong(self, error: BaseException) -> None:
        _log.error("Fork failed on job %s", self.task.job, exc_info=error)
        self.end(endings.bug_fault(error))

    def _finish(self) -> None:
        if self._over:
            return
        self._over = True
        self._stop_helpers()
        fault = self._fault
        if fault and self._signalled and not fault.signal:
            fault = replace(fault, signal=os.WTERMSIG(self._signalled), core_dumped=os.WCOREDUMP(self._signalled))
        self._on_end(self._report(Phase.ENDED, fault))

    def _report(self, phase: Phase, fault: JobFault | None = None) -> Report:
        ended = phase is Phase.ENDED
        return Report(
            self.task.job,
            Step.RUN,
            phase,
            started=bool(self._pids),
            native_id=str(self._pids[0]) if self._pids else None,
            exit_code=self._exit_code if ended and not fault else None,
            fault=fault,
            usage=self._meter.usage if ended and self._pids else None,
            stdout=self._launch.stdout,
            stderr=self._launch.stderr,
        )


def _has_members(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except OSError:
        return False
    return True
