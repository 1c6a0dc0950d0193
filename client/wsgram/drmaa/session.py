"""A DRMAA session."""

import contextlib
import operator
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from wsgram import forks
from wsgram.drmaa import contacts, control, translation
from wsgram.drmaa.carrier import Carrier
from wsgram.drmaa.contacts import Destination
from wsgram.drmaa.control import Action, JobState
from wsgram.drmaa.errors import DrmaaError, ErrorCode, no_session, translated, warn
from wsgram.drmaa.outcome import JobInfo
from wsgram.drmaa.session_jobs import SESSION_ALL, SESSION_ANY, SessionJobs
from wsgram.drmaa.template import JobTemplate
from wsgram.drmaa.trace import traced
from wsgram.job import Job
from wsgram.model.description import IndexRange
from wsgram.model.errors import WsgramError
from wsgram.submission import under_own_umask
from wsgram.version import __version__

VERSION = (1, 0)
IMPLEMENTATION = f"wsgram {__version__}"
#: What `contact` and `drm_system` are while no session is active.
IDLE_CONTACT = "?"
IDLE_SYSTEM = ",".join(contacts.MANAGERS)

_LARGEST_INDEX = 2**31 - 1
# A submission that is cut off may have made a job whose id nobody learns, so `exit` gives it time.
_GRACE_SECONDS = 15.0


@dataclass(slots=True)
class _Active:
    connection: Destination
    carrier: Carrier
    jobs: SessionJobs
    calls: int = 0
    warned: set[str] = field(default_factory=set)


class Session:
    """Any thread can call any method. Each raises DrmaaError. `with` calls `init` and `exit`.

    `contact` is `[FACTORY][?MANAGER]`. An empty one means WSGRAM_CONTACT, or else the personal service.
    """

    def __init__(self, contact: str = "") -> None:
        self._contact = contact
        self._start_afresh()
        forks.in_child(self, Session._start_afresh)

    def _start_afresh(self) -> None:
        """A forked child has no session, and can start its own."""
        self._active: _Active | None = None
        self._changed = threading.Condition()
        self._starting = threading.Lock()

    def __enter__(self) -> Self:
        self.init()
        return self

    def __exit__(self, *_: object) -> None:
        if self._active:
            self.exit()

    @property
    def contact(self) -> str:
        """One that leads to the same factory and manager."""
        if active := self._active:
            return active.connection.contact
        return self._contact or contacts.default_contact() or IDLE_CONTACT

    @property
    def drm_system(self) -> str:
        """The manager; before `init`, those that wsgram knows."""
        return active.connection.manager if (active := self._active) else IDLE_SYSTEM

    @traced
    def init(self) -> None:
        with self._starting:
            if self._active:
                raise DrmaaError(ErrorCode.ALREADY_ACTIVE_SESSION, "the session is active already; exit it first")
            connection, carrier = contacts.connect(self._contact), Carrier()
            self._active = _Active(connection, carrier, SessionJobs(connection.client, carrier))

    @traced
    def exit(self) -> None:
        """Jobs go on, and their ids stay valid. Other threads' waits end with NO_ACTIVE_SESSION."""
        with self._changed:
            active, self._active = self._active, None
        if active is None:
            raise no_session()
        active.jobs.close()
        with self._changed:
            self._changed.wait_for(lambda: not active.calls, _GRACE_SECONDS)
        active.connection.client.close()

    @traced
    def run_job(self, template: JobTemplate) -> str:
        """The job's id."""
        with self._call() as active:
            return _submit(active, template, None)[0]

    @traced
    def run_bulk_jobs(self, template: JobTemplate, start: int, end: int, step: int = 1) -> list[str]:
        """The id of the job for each index from `start` to `end`, which is included."""
        with self._call() as active:
            indices = IndexRange(*map(operator.index, (start, end, step)))
            if not (0 <= start <= end <= _LARGEST_INDEX and 0 < step <= _LARGEST_INDEX):
                why = f"a bulk needs 0 <= start <= end and a positive step, not {start}, {end} and {step}"
                raise DrmaaError(ErrorCode.INVALID_ARGUMENT, why)
            return _submit(active, template, indices)

    @traced
    def control(self, job_id: str, action: Action) -> None:
        """With SESSION_ALL, jobs whose state does not allow the action are left as they are."""
        with self._call() as active:
            if action not in list(Action):
                raise DrmaaError(ErrorCode.INVALID_ARGUMENT, f"there is no control action {action!r}")
            if job_id != SESSION_ALL:
                control.control(active.jobs.job(job_id), Action(action))
                return
            refusals = []
            # The newest first, or the end of an old job would let a queued one start.
            jobs = active.jobs.unfinished()
            for job in jobs if action in (Action.RELEASE, Action.RESUME) else reversed(jobs):
                try:
                    control.control_where_it_applies(job, Action(action))
                except DrmaaError as refusal:
                    refusals.append(refusal)
            if refusals:
                raise DrmaaError(refusals[0].code, "; ".join(map(str, refusals[:5])))

    @traced
    def job_status(self, job_id: str) -> JobState:
        """A program that exited is DONE, whatever its exit status."""
        with self._call() as active:
            job = active.jobs.job(job_id)
            status = job.status()
            if status.state.final and not active.jobs.conclude(job, status).exited:
                return JobState.FAILED
            return control.state_of(status)

    @traced
    def wait(self, job_id: str = SESSION_ANY, timeout: float | None = None) -> JobInfo:
        """Reap the job once it has ended. A timeout of None or -1 is for ever."""
        with self._call() as active:
            return active.jobs.wait(job_id, timeout)

    @traced
    def synchronize(
        self, job_ids: Sequence[str] = (SESSION_ALL,), timeout: float | None = None, *, dispose: bool = False
    ) -> None:
        """Wait until all have ended. `dispose` reaps them."""
        with self._call() as active:
            active.jobs.synchronize([job_ids] if isinstance(job_ids, str) else list(job_ids), timeout, dispose)

    @contextlib.contextmanager
    def _call(self) -> Iterator[_Active]:
        with self._changed:
            if not (active := self._active):
                raise no_session()
            active.calls += 1
        try:
            yield active
        except DrmaaError:
            raise
        except WsgramError as error:
            raise translated(error) from error
        finally:
            with self._changed:
                active.calls -= 1
                self._changed.notify_all()


def _submit(active: _Active, template: JobTemplate, indices: IndexRange | None) -> list[str]:
    client, manager = active.connection.client, active.connection.manager
    plan = translation.plan(template, indices, manager, str(urlsplit(client.url).hostname))

    def warn_once(warning: str) -> None:
        if warning not in active.warned:
            active.warned.add(warning)
            warn(warning)

    if plan.warning:
        warn_once(plan.warning)
    parent = under_own_umask(plan.description, client.url, lambda job: client.submit(job, manager), warn_once)
    failures = {}
    try:
        jobs = parent.sub_jobs() if indices else [parent]
        if template.job_category:
            _check_category(parent, jobs[0])
        for job, index in zip(jobs, indices.indices if indices else [0], strict=True) if plan.carried else ():
            if failure := active.carrier.send(job, index, plan.carried, template):
                failures[job.id] = failure
    except DrmaaError:
        raise
    except WsgramError as error:
        # The caller gets no id, and may well submit it again.
        try:
            parent.terminate()
        except WsgramError:
            known = translated(error)
            raise DrmaaError(
                known.code, f"{known}; job {parent.id} was made, could not be cancelled, and goes on"
            ) from error
        raise
    except BaseException:  # such as Ctrl-C, after which a job could wait for its files
        with contextlib.suppress(WsgramError):
            parent.terminate()
        raise
    active.jobs.add(parent, jobs, failures)
    return [job.id for job in jobs]


def _check_category(parent: Job, first: Job) -> None:
    """The service makes a Failed job for an unknown category, where DRMAA refuses the submission."""
    fault = first.status().fault
    if fault and fault.attribute == "category":
        parent.destroy()
        raise DrmaaError(ErrorCode.DENIED_BY_DRM, fault.description)
