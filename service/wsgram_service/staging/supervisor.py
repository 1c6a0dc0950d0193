"""The agent's side of staging: it gives each step to a worker process, and journals how far that has come."""

import asyncio
import contextlib
import json
import os
import signal
import socket
import sys
import time
from asyncio.subprocess import DEVNULL, Process
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from wsgram.model.description import DEFAULT_UMASK
from wsgram.model.faults import Cause, FaultKind, JobFault
from wsgram.model.plain import from_plain, to_plain
from wsgram.model.staging import CleanUp, Staging
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo
from wsgram_service.runtime import threads
from wsgram_service.runtime.home import expand
from wsgram_service.staging import urls
from wsgram_service.staging.order import VERSION, Order
from wsgram_service.staging.spared_files import Outcomes
from wsgram_service.tasks.messages import Phase, Report, Step, Task
from wsgram_service.tasks.runner import Host, RefusedError

#: For each kind of step, so that slow downloads keep no finished job from its stage-out or its clean-up.
MAX_WORKERS = 8
_WORKER = (sys.executable, "-P", "-m", "wsgram_service.staging.worker")
_STARTS = 3
_TIDY_SECONDS = 20
_TICK_SECONDS = 0.1
_STALL_SECONDS = 0.25
_NO_PROCESS_SECONDS = 1
_MAX_LINE = 2**30
_ELEMENTS = {Step.STAGE_IN: "fileStageIn", Step.STAGE_OUT: "fileStageOut", Step.CLEAN_UP: "fileCleanUp"}
_Facts = dict[str, Any]


class StagingRunner:
    """Does the STAGE_IN, STAGE_OUT and CLEAN_UP tasks."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._slots = {step: asyncio.Semaphore(MAX_WORKERS) for step in _ELEMENTS}
        self._tidying = asyncio.Semaphore(MAX_WORKERS)
        self._working: dict[str, asyncio.Task[JobFault | None]] = {}
        self._concluding: set[asyncio.Task[None]] = set()  # the loop holds its tasks weakly
        self._outcomes = Outcomes()

    def start(self, tasks: Sequence[Task], array: bool) -> None:
        for task in tasks:
            self.recover(task, {}, None)

    def recover(self, task: Task, facts: Mapping[str, Any], last: Report | None) -> None:
        known = dict(facts)
        working = self._working[task.job] = asyncio.create_task(self._work(task, known))
        concluding = asyncio.create_task(self._conclude(task, known, working))
        self._concluding.add(concluding)
        concluding.add_done_callback(self._concluding.discard)

    def cancel(self, job: str) -> None:
        if working := self._working.pop(job, None):
            working.cancel()

    async def steer(self, job: str, action: Control) -> None:
        raise RefusedError(f"cannot {action} a job while its files are being staged")

    async def describe(self) -> ManagerInfo:
        raise RefusedError("staging is not a manager")

    async def _work(self, task: Task, facts: _Facts) -> JobFault | None:
        element = _ELEMENTS[task.step]
        request = urls.requests(task.description).get(element)
        if request is None:
            return None
        if not _outcome(facts):
            if fault := urls.check_request(element, request, self._host.credential_path(task) is not None):
                return fault
            work = self._in_turn(task, request, facts)
            try:
                if not request.finish_by:
                    await work
                elif not await _within(request.finish_by.timestamp(), work, lambda: _complete(request, facts)):
                    return _unfinished(element, request, facts, f"<finishBy> has passed, at {request.finish_by}")
            except OSError as error:
                return _unfinished(element, request, facts, f"the process that does it cannot start: {error}")
        if not _outcome(facts):
            return _unfinished(element, request, facts, f"the process that does it died {_STARTS} times")
        return from_plain(JobFault, facts["fault"]) if "fault" in facts else None

    async def _in_turn(self, task: Task, request: Staging | CleanUp, facts: _Facts) -> None:
        if self._slots[task.step].locked():
            self._host.report(Report(task.job, task.step, Phase.QUEUED, reason="other jobs' files are being staged"))
        async with self._slots[task.step]:
            self._host.report(Report(task.job, task.step, Phase.RUNNING))
            order, starts = await self._order(task, request, facts), 0
            while starts < _STARTS and not _outcome(facts):
                try:
                    await self._run_worker(task, order, facts)
                    starts += 1
                except BlockingIOError:  # the account has as many processes as it may
                    await asyncio.sleep(_NO_PROCESS_SECONDS)

    async def _conclude(self, task: Task, facts: _Facts, working: asyncio.Task[JobFault | None]) -> None:
        await asyncio.wait([working])
        self._working.pop(task.job, None)
        fault: JobFault | None
        if working.cancelled():
            fault = JobFault(FaultKind.PLAIN, "the job was cancelled", Cause.CANCELLED)
        elif error := working.exception():
            fault = JobFault(
                FaultKind.INTERNAL, urls.percent_escaped(f"<{_ELEMENTS[task.step]}> went wrong: {error!r}")
            )
        else:
            fault = working.result()
        try:
            if fault and _untidy(facts):
                fault = await self._tidy(task, facts, fault)
        except Exception as error:
            fault = _with_leftovers(fault, repr(error)) if fault else None
        try:
            await self._record(task, facts, failed=fault is not None)
        finally:
            self._host.report(Report(task.job, task.step, Phase.ENDED, fault=fault))

    async def _tidy(self, task: Task, facts: _Facts, fault: JobFault) -> JobFault:
        # On disk first: an agent that took over after the undoing must not take those entries for done.
        await self._note(task, facts, {"fault": to_plain(fault)})
        order = await self._order(task, urls.requests(task.description)[_ELEMENTS[task.step]], facts)
        async with self._tidying:
            in_time = await _within(time.time() + _TIDY_SECONDS, self._run_worker(task, order, facts), lambda: False)
        fault = from_plain(JobFault, facts["fault"])
        return fault if in_time else _with_leftovers(fault, f"that took more than {_TIDY_SECONDS} s")

    async def _record(self, task: Task, facts: _Facts, failed: bool) -> None:
        """For the job's clean-up."""
        request = urls.requests(task.description).get(_ELEMENTS[task.step])
        if isinstance(request, Staging) and task.description.clean_up:
            undone = failed and request.all_or_none and "committed" not in facts
            done = [index for index in range(len(request.transfers)) if f"done.{index}" in facts and not undone]
            await threads.run(lambda: self._outcomes.record(self._folder(task.job), task.step, done))

    def _folder(self, job: str) -> str:
        return f"{expand(self._host.settings.spool)}/{job}"

    async def _note(self, task: Task, facts: _Facts, news: _Facts) -> None:
        facts.update(news)
        # A full disk must not stop the copying out and the deleting that would free it. At worst, work is repeated.
        with contextlib.suppress(OSError):
            await asyncio.shield(self._host.note(task, news))

    async def _run_worker(self, task: Task, order: Order, facts: _Facts) -> None:
        """Returns, or is cancelled, only once the worker and all that it started are dead."""
        ours, theirs = socket.socketpair()
        with theirs:
            reader, writer = await asyncio.open_unix_connection(sock=ours, limit=_MAX_LINE)
            try:
                worker = await asyncio.create_subprocess_exec(
                    *_WORKER,
                    stdin=theirs.fileno(),
                    stdout=DEVNULL,
                    cwd="/",
                    env=self._environment(order),
                    start_new_session=True,
                )
            except BaseException:
                writer.close()
                raise
        watching = asyncio.create_task(_end_with(worker))
        try:
            writer.write(json.dumps(to_plain(order)).encode() + b"\n")
            with contextlib.suppress(ConnectionError):
                while (line := await reader.readline()).endswith(b"\n"):
                    await self._note(task, facts, json.loads(line))
                    writer.write(b"\n")
        finally:
            watching.cancel()
            await asyncio.shield(_ended(worker, reader, writer))

    async def _order(self, task: Task, request: Staging | CleanUp, facts: _Facts) -> Order:
        job, settings = task.description, self._host.settings
        executable = os.path.join(job.directory or "", job.executable or "")
        folder, cleaning = self._folder(task.job), isinstance(request, CleanUp)
        # Later steps must find a purged workspace missing, and not a new and empty one.
        if task.step is Step.STAGE_IN and job.workspace and not facts:
            self._host.folder(task.job)
        return Order(
            version=VERSION,
            element=_ELEMENTS[task.step],
            facts=facts,
            staging=request if isinstance(request, Staging) else None,
            clean_up=job.clean_up,
            spared=await threads.run(lambda: self._outcomes.spared(folder, task)) if cleaning else (),
            umask=DEFAULT_UMASK if job.umask is None else job.umask,
            workspace=self._folder(task.workspace or task.job) if job.workspace or task.workspace else None,
            executable=executable if task.step is Step.STAGE_IN else None,
            spool=None if cleaning else folder,
            network=settings.network,
            trusted_cas=settings.trusted_cas,
            proxy=self._host.credential_path(task),
        )

    def _environment(self, order: Order) -> dict[str, str]:
        given = {**os.environ, **self._host.settings.environment}
        environment = {name: value for name, value in given.items() if not name.startswith("X509_USER_")}
        environment["PATH"] = os.pathsep.join(filter(None, (given.get("PATH"), self._host.settings.path)))
        environment["GLOBUS_THREAD_MODEL"] = "none"
        if order.proxy:
            environment["X509_USER_PROXY"] = order.proxy
        if order.trusted_cas and os.path.isdir(order.trusted_cas):
            environment["X509_CERT_DIR"] = order.trusted_cas
        return environment


async def _within(deadline: float, work: Awaitable[None], complete: Callable[[], bool]) -> bool:
    """Whether `work` ended in time; if not, it is cancelled. Once it is `complete`, it has all the time it needs.

    A worker waits for the agent at each note, so the time for which the agent stood still does not count.
    """
    working = asyncio.ensure_future(work)
    try:
        while not working.done():
            if time.time() >= deadline and not complete():
                return False
            before = time.monotonic()
            await asyncio.wait([working], timeout=_TICK_SECONDS)
            if (lost := time.monotonic() - before - _TICK_SECONDS) > _STALL_SECONDS:
                deadline += lost + _TICK_SECONDS
        working.result()
        return True
    finally:
        working.cancel()
        await asyncio.wait([working])


async def _end_with(worker: Process) -> None:
    """If the worker alone is killed, its globus-url-copy must not go on."""
    await worker.wait()
    with contextlib.suppress(ProcessLookupError):
        os.killpg(worker.pid, signal.SIGKILL)


async def _ended(worker: Process, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    if worker.returncode is None or not reader.at_eof():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(worker.pid, signal.SIGKILL)
    with contextlib.suppress(ConnectionError):
        await reader.read()  # each process of the group holds the other end
    writer.close()
    await worker.wait()


def _outcome(facts: _Facts) -> bool:
    return "fault" in facts or "finished" in facts


def _complete(request: Staging | CleanUp, facts: _Facts) -> bool:
    return _outcome(facts) or all(f"done.{index}" in facts for index in range(len(urls.entries(request))))


def _with_leftovers(fault: JobFault, cause: str) -> JobFault:
    more = f"not all that was copied could be removed: {urls.percent_escaped(cause)}"
    return replace(fault, description=f"{fault.description}; {more}")


def _untidy(facts: _Facts) -> bool:
    return any(value for name, value in facts.items() if name.startswith(("partial.", "relay.", "undo.")))


def _unfinished(element: str, request: Staging | CleanUp, facts: _Facts, cause: str) -> JobFault | None:
    for index, entry in enumerate(urls.entries(request)):
        if f"done.{index}" not in facts:
            return urls.fault(element, entry, cause)
    return None
