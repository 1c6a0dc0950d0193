"""Following a job to its end: its states on stderr, and its output where the command's own goes."""

import queue
import sys
import threading
from collections.abc import Callable, Sequence
from typing import TextIO

from wsgram.cli import terminal, wording
from wsgram.job import Job
from wsgram.model.description import Description, JobDescription
from wsgram.model.errors import UnreachableError, WaitTimeoutError, WsgramError
from wsgram.model.queries import ReadOutput, Stream
from wsgram.model.states import State
from wsgram.model.status import FAILURE_CODE, JobStatus
from wsgram.ports.factory import POLL_SECONDS
from wsgram.submission import members
from wsgram.transport.connections import ClientClosedError
from wsgram.transport.outages import PASSING, CrowdedFault

# A job that ends this soon is read afterwards on the one connection, which saves two more TLS handshakes.
_SHORT_JOB_SECONDS = 0.1
_FAILURES_SHOWN = 20


class Copier:
    """Copies one stream of some jobs, a job after the other, and never a byte twice."""

    def __init__(self, stream: Stream, target: TextIO) -> None:
        self.stream = stream
        self._target = target
        self._offsets: dict[str, int | None] = {}  # None: all has been copied
        self._lock = threading.Lock()
        self._taken_over = False
        self._whole = True

    def follow(self, jobs: Sequence[Job]) -> None:
        """For a thread of its own. After an outage that it has given up on, `finish` copies the rest."""
        for job in jobs:
            try:
                while (offset := self._offsets.get(job.id, 0)) is not None:
                    chunk = job.port.read_output(ReadOutput(self.stream, offset, timeout_seconds=POLL_SECONDS))
                    with self._lock:
                        if self._taken_over:
                            return
                        terminal.write(self._target, chunk.data)
                        self._offsets[job.id] = None if chunk.ended else chunk.next_offset
            except (*PASSING, ClientClosedError):
                return
            except WsgramError as error:
                with self._lock:
                    if self._taken_over or not self._offsets.get(job.id):
                        return  # nothing is cut short, and `finish` meets the error again
                    self._lose(job, error)

    def finish(self, jobs: Sequence[Job]) -> bool:
        """Copy what is there now, and say whether all of it could be read."""
        with self._lock:
            self._taken_over = True
        for job in jobs:
            try:
                while (offset := self._offsets.get(job.id, 0)) is not None:
                    chunk = job.port.read_output(ReadOutput(self.stream, offset))
                    self._offsets[job.id] = None if chunk.ended or not chunk.data else chunk.next_offset
                    terminal.write(self._target, chunk.data)
            except (UnreachableError, CrowdedFault):
                raise
            except WsgramError as error:
                self._lose(job, error)
        return self._whole

    def _lose(self, job: Job, error: WsgramError) -> None:
        terminal.say(f"cannot read the {self.stream} of job {job.id}: {error}", "red")
        self._offsets[job.id], self._whole = None, False


class Follower:
    """`reference` is what names the job in the commands that it suggests."""

    def __init__(self, job: Job, description: Description, reference: str, *, quiet: bool, stdout: bool) -> None:
        self.reference = reference
        self._job = job
        self._parts = members(description)
        self._has_holds = any(part.hold_state or part.queue_hold for part in self._parts)
        self._quiet = quiet
        self._copiers = [Copier(Stream.STDOUT, sys.stdout)] * stdout + [Copier(Stream.STDERR, sys.stderr)]
        self._shown = 0  # entries of the timeline
        self._reason: str | None = None
        self._held = False

    def follow(self) -> tuple[JobStatus, int]:
        """The final status, and the command's exit code."""
        self._progress(f"job {self._job.id}")
        try:
            status = self._job.wait(_SHORT_JOB_SECONDS)
        except (WaitTimeoutError, UnreachableError):
            status = self._follow_live()
        return status, self.conclude(status)

    def conclude(self, status: JobStatus) -> int:
        """Show the rest of the output, and how the job ended."""
        after_run = (State.STAGE_OUT, State.CLEAN_UP, State.DONE, State.FAILED)
        self._show_timeline(status, sum(change.state not in after_run for change in status.timeline))
        sub_jobs = self._job.sub_job_statuses() if status.multi else []
        sources = sub_jobs if status.multi else [status]
        whole = [copier.finish(self._sources(copier.stream, sources)) for copier in self._copiers]
        self._show_timeline(status, len(status.timeline))
        failed = wording.unsuccessful(sub_jobs)
        for item in failed[:_FAILURES_SHOWN]:
            known_as = ", ".join(filter(None, (item.id[: wording.SHORT_ID], item.name)))
            terminal.say(f"sub-job {item.index} ({known_as}): {wording.summary(item)}", "red")
        if len(failed) > _FAILURES_SHOWN:
            terminal.say(f"and {len(failed) - _FAILURES_SHOWN} more; see: wsgram status {self.reference}")
        if status.fault or not self._quiet:
            terminal.say(wording.summary(status), wording.colour(status))
        if left := sum(not item.state.final for item in sub_jobs):
            terminal.say(f"{left} of its sub-jobs have not ended; to cancel them: wsgram terminate {self.reference}")
        return wording.exit_code(status, sub_jobs) or (0 if all(whole) else FAILURE_CODE)

    def _follow_live(self) -> JobStatus:
        # The main thread waits on a queue and not on a socket, so that a copier's closed pipe reaches it.
        events: queue.SimpleQueue[JobStatus | Exception] = queue.SimpleQueue()

        def start(work: Callable[..., None], *arguments: object) -> None:
            def guarded() -> None:
                try:
                    work(*arguments)
                except Exception as error:
                    events.put(error)

            threading.Thread(target=guarded, daemon=True).start()

        def watch() -> None:
            for change in self._job.changes():
                events.put(change)

        start(watch)
        copying = False
        while True:
            if isinstance(status := events.get(), Exception):
                raise status
            if status.state.final:
                return status
            self._show(status)
            if not copying and (sources := self._job.sub_job_statuses() if status.multi else [status]):
                copying = True
                for copier in self._copiers:
                    start(copier.follow, self._sources(copier.stream, sources))

    def _sources(self, stream: Stream, statuses: Sequence[JobStatus]) -> list[Job]:
        """Those of the jobs whose `stream` the service captures."""

        def captured(part: JobDescription) -> bool:
            return not part.stdout if stream is Stream.STDOUT else not (part.stderr or part.join_output)

        # With `--job-id` the job can be an earlier one, which has other parts.
        parts = self._parts if len(self._parts) == len(statuses) else [JobDescription()] * len(statuses)
        return [self._job.relative(status) for status, part in zip(statuses, parts, strict=True) if captured(part)]

    def _show(self, status: JobStatus) -> None:
        if status.reason and status.reason != self._reason:
            self._show_timeline(status, len(status.timeline) - 1)
            self._progress(wording.summary(status), "yellow")
            self._shown = len(status.timeline)
        self._show_timeline(status, len(status.timeline))
        held, what = status.holding or status.queue_held, f"the job is held in {status.state}"
        if status.multi and not held:  # a multi-job shows a hold only once all its sub-jobs are in one
            held, what = self._has_holds, "the job has sub-jobs that hold"
        if held and not self._held:
            terminal.say(f"{what}; to let it go on: wsgram release {self.reference}")
        self._reason, self._held = status.reason, held

    def _show_timeline(self, status: JobStatus, end: int) -> None:
        for number in range(self._shown, end):
            state = status.timeline[number].state
            again = number and status.timeline[number - 1].state is state
            if not (again or state.final or state is State.UNSUBMITTED):
                self._progress(state, "cyan")
        self._shown = max(self._shown, end)

    def _progress(self, text: str, colour: str | None = None) -> None:
        if not self._quiet:
            terminal.say(text, colour)
