"""What an owner, an operator or the clock can do to a job. What is done to a parent is done to its sub-jobs."""

import base64
import time
from collections.abc import Callable

from wsgram.model.description import MultiJobDescription
from wsgram.model.errors import InvalidStateFault, ResourceNotDestroyedFault, ResourceUnknownFault
from wsgram.model.faults import Cause, FaultKind, JobFault
from wsgram.model.states import Control, State
from wsgram.wire.control import OutputChunk, ReadOutput, Stream
from wsgram_service.agent.protocol import MAX_READ, Output, Read, Steer, Step
from wsgram_service.engine.events import Amended, Cancelled, Event, QueueHeld, Released, Uploaded
from wsgram_service.engine.job import Job, Kind
from wsgram_service.jobs.submission import credentials_of
from wsgram_service.jobs.table import JobTable
from wsgram_service.jobs.waiting import Wait, Waits
from wsgram_service.links.dispatch import Dispatcher
from wsgram_service.links.remote import Remotes
from wsgram_service.loop import gathered

BY_USER = JobFault(FaultKind.PLAIN, "The job was cancelled by the user.", Cause.CANCELLED)
BY_OPERATOR = JobFault(FaultKind.PLAIN, "The job was cancelled by the service's operator.", Cause.OPERATOR)
BY_EXPIRY = JobFault(FaultKind.PLAIN, "The job was cancelled at its termination time.", Cause.CANCELLED)
_DESTROY_SECONDS = 90.0
#: Begins the answer to a request that may still take effect.
_IN_DOUBT = "not known yet: "

#: Is given a function to call if the caller hangs up.
OnClose = Callable[[Callable[[], None]], None]


class JobCommands:
    """Each takes a job that has just been found, with no `await` since."""

    def __init__(self, table: JobTable, waits: Waits, dispatcher: Dispatcher, remotes: Remotes) -> None:
        self._table = table
        self._waits = waits
        self._dispatcher = dispatcher
        self._remotes = remotes

    def cancel(self, job: Job, fault: JobFault, *, destroy: bool = False) -> Job:
        """The caller awaits the commit."""
        self._to_all(job, Cancelled(fault))
        return self._table.apply(job, Amended({"doomed": True})) if destroy else self._table.latest(job)

    async def terminate(self, job: Job, *, destroy: bool, silence: bool, credentials: bool) -> bool:
        """A cancel and all that goes with it, in one commit. Says whether the job had ended already."""
        keys = set(job.credentials) if credentials else set()
        if credentials:
            description = (await self._table.descriptions([job.id])).get(job.id)
            shared = description.defaults if isinstance(description, MultiJobDescription) else description
            keys.update(credentials_of(shared) if shared else ())
            found = (await self._table.find([job.id])).get(job.id)
            if found is None:
                raise ResourceUnknownFault(f'there is no job "{job.id}"')
            job = found
        if silence:
            self._table.silence(job)
        if keys:
            self._table.apply(job, Amended({"spent_credentials": tuple(sorted(keys))}))
        self.cancel(job, BY_USER, destroy=destroy)
        await self._table.committed()
        if keys:
            await self.settled(job)  # they go only then, since its clean-up may need them
        return job.settled

    async def destroy(self, job: Job) -> None:
        """Returns once nothing of the job runs, and it is gone."""
        self.cancel(job, BY_USER, destroy=True)
        await self._table.committed()
        if not await self.settled(job):
            raise ResourceNotDestroyedFault(
                f"job {job.id} is cancelled, but its manager has not yet confirmed its end; it will be destroyed then"
            )

    async def settled(self, job: Job) -> bool:
        """Give a cancelled job time to end, and say whether it has."""
        if job.id in self._table.live:
            await self._waits.until(Wait([job.id], lambda each: each.settled, _DESTROY_SECONDS))
        return job.id not in self._table.live

    async def uploaded(self, job: Job) -> None:
        self._to_all(job, Uploaded())
        await self._table.committed()

    async def release(self, job: Job) -> None:
        """Lifts its holdState, and a hold in the queue."""
        self._to_all(job, Released())
        await self._steer([each for each in self._executables(job) if each.queue_held], Control.UNHOLD)

    async def steer(self, job: Job, action: Control) -> None:
        jobs = self._executables(job)
        if job.is_parent:
            jobs = [each for each in jobs if _allows(each, action)]
        if not jobs or not _allows(jobs[0], action):
            raise InvalidStateFault(f"cannot {action} job {job.id}, which is {job.state}")
        await self._steer(jobs, action)

    async def read_output(self, job: Job, request: ReadOutput, on_close: OnClose) -> OutputChunk:
        if job.is_parent:
            raise InvalidStateFault(f"job {job.id} is a multi-job; read the output of its sub-jobs")
        deadline = time.monotonic() + request.timeout_seconds

        def begun(each: Job) -> bool:
            return each.has_run or each.remote is not None or output_of(each, request.stream) is not None

        if not begun(job) and request.timeout_seconds:
            wait = Wait([job.id], begun, request.timeout_seconds)
            on_close(wait.alarm.ring)
            job = (await self._waits.until(wait)).get(job.id) or job
        left = max(0.0, deadline - time.monotonic())
        if job.remote:
            return await self._remotes.read_output(job, request, left)
        output = output_of(job, request.stream)
        if output is None:
            return OutputChunk(b"", request.offset, job.has_run)
        limit = min(request.limit, MAX_READ)
        link = self._dispatcher.link(job.account)
        waited = 0.0 if job.has_run else left
        reply = await link.ask(lambda n: Read(n, job.id, request.stream, output, request.offset, limit, waited), waited)
        if reply.error:
            raise InvalidStateFault(f"cannot read the {request.stream} of job {job.id}: {reply.error}")
        data = base64.b64decode(reply.data)
        if not data and not job.has_run and time.monotonic() < deadline:
            # The agent has seen the end. Waiting for its commit keeps the caller from asking again and again.
            await self._table.committed()
        # Only a read that began after the end is sure to have seen everything.
        return OutputChunk(data, request.offset + len(data), job.has_run and len(data) < limit)

    def _to_all(self, job: Job, event: Event) -> None:
        self._table.apply(job, event)
        for sub_job in self._table.live_sub_jobs(job):
            self._table.apply(sub_job, event)

    def _executables(self, job: Job) -> list[Job]:
        return [self._table.latest(each) for each in (self._table.live_sub_jobs(job) if job.is_parent else [job])]

    async def _steer(self, jobs: list[Job], action: Control) -> None:
        taken = [job for job in jobs if job.step is Step.RUN]
        for job in jobs:
            if job.step is not Step.RUN:
                self._table.apply(job, QueueHeld(action is Control.HOLD))
        await self._table.committed()
        if taken:
            refusals = [error for error in await gathered(self._steer_one(job, action) for job in taken) if error]
            await self._table.committed()
            if refusals:
                raise InvalidStateFault(refusals[0] + (f" (and {len(refusals) - 1} more)" if refusals[1:] else ""))

    async def _steer_one(self, job: Job, action: Control) -> str | None:
        if job.kind is Kind.REMOTE:
            await self._remotes.steer(job, action)
            return None
        await self._dispatcher.flushed(job.account)
        reply = await self._dispatcher.link(job.account).ask(lambda n: Steer(n, job.id, action))
        if reply.error and reply.error.startswith(_IN_DOUBT):
            return f"{reply.error} (job {job.id})"
        return reply.error and f"cannot {action} job {job.id}: {reply.error}"


def output_of(job: Job, stream: str) -> Output | None:
    return job.stdout if stream == Stream.STDOUT else job.stderr


def _allows(job: Job, action: Control) -> bool:
    if job.has_run or job.fault:
        return False
    running = job.state in (State.ACTIVE, State.SUSPENDED)
    if action in (Control.SUSPEND, Control.RESUME):
        # The agent may have started it already; it has the last word.
        return running or (job.step is Step.RUN and not job.seen)
    return not running
