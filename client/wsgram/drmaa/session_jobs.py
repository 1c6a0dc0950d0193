"""A session's jobs: which go on, which have ended, and which have been reaped. One long poll follows them all."""

import re
import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

from wsgram.client import Client
from wsgram.drmaa import outcome
from wsgram.drmaa.carrier import Carrier
from wsgram.drmaa.errors import DrmaaError, ErrorCode, no_session, translated
from wsgram.drmaa.outcome import JobInfo
from wsgram.job import Job
from wsgram.model.errors import ResourceUnknownFault, WsgramError
from wsgram.model.status import JobStatus
from wsgram.watcher import Watcher

SESSION_ANY = "DRMAA_JOB_IDS_SESSION_ANY"
SESSION_ALL = "DRMAA_JOB_IDS_SESSION_ALL"

_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class SessionJobs:
    def __init__(self, client: Client, carrier: Carrier) -> None:
        self._client = client
        self._carrier = carrier
        self._changed = threading.Condition()
        self._live: dict[str, Job] = {}  # with those of other sessions that someone waits for
        self._own: dict[str, Job] = {}  # this session's until they are reaped, each with its bulk's parent or itself
        self._ended: dict[str, JobInfo] = {}  # in the order of their ends
        self._reaped: set[str] = set()
        self._failures: dict[str, str] = {}  # what went wrong on this side
        self._unwatched: dict[str, WsgramError] = {}  # the watcher gave up on these; the next wait tries again
        self._closed = False
        self._watcher = Watcher(self._heard, until_ended=True)
        self._porters = ThreadPoolExecutor(4, "wsgram-drmaa")

    def close(self) -> None:
        """Ends every wait. Output that is on its way is still brought."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._watcher.close()
        self._porters.shutdown()

    def job(self, job_id: str) -> Job:
        """Only by its whole id: a scheduler's id, such as 1234, could be the start of another job's."""
        if not _ID.fullmatch(text := job_id.strip().lower()):
            why = (
                f"\"{job_id}\" is not a job id; they are wsgram's own, as a submission returns them, not a scheduler's"
            )
            raise DrmaaError(ErrorCode.INVALID_JOB, why)
        return self._client.job(text)

    def add(self, parent: Job, jobs: Sequence[Job], failures: dict[str, str]) -> None:
        with self._changed:
            self._own |= {job.id: parent for job in jobs}
            self._failures |= failures
            self._watch(jobs)

    def unfinished(self) -> list[Job]:
        """The session's single jobs and the parents of its bulks."""
        with self._changed:
            return list(dict.fromkeys(parent for job_id, parent in self._own.items() if job_id in self._live))

    def conclude(self, job: Job, status: JobStatus) -> JobInfo:
        """Bring the output of a job that has ended, and let those who wait for it know."""
        failure = self._carrier.bring(job) or self._failures.get(job.id)
        return self._record(outcome.info(status, failure))

    def wait(self, job_id: str, timeout: float | None) -> JobInfo:
        deadline = _deadline(timeout)
        wanted = None if job_id == SESSION_ANY else self._followed([job_id])[0]
        with self._changed:
            self._watch_again()
            while not self._closed:
                if wanted in self._reaped:
                    raise DrmaaError(ErrorCode.INVALID_JOB, f"job {wanted} has been reaped already")
                if not (wanted or self._own):
                    raise DrmaaError(ErrorCode.INVALID_JOB, "the session has no job left to wait for")
                found = wanted or next((each for each in self._ended if each in self._own), "")
                if found in self._ended:
                    return self._reap(found)
                self._pause([wanted] if wanted else self._own, deadline)
        raise no_session()

    def synchronize(self, job_ids: Sequence[str], timeout: float | None, dispose: bool) -> None:
        deadline = _deadline(timeout)
        wanted = self._followed(each for each in job_ids if each != SESSION_ALL)
        with self._changed:
            wanted += self._own if SESSION_ALL in job_ids else ()
            self._watch_again()
            left = wanted.copy()
            while left and not self._closed:
                if left[-1] in self._live:
                    self._pause(left, deadline)
                else:
                    left.pop()
            if left:
                raise no_session()
            for job_id in wanted if dispose else ():
                if job_id in self._ended:
                    self._reap(job_id)

    def _followed(self, job_ids: Iterable[str]) -> list[str]:
        """Takes up the jobs of other sessions."""
        jobs = [self.job(each) for each in job_ids]
        for job in jobs:
            with self._changed:
                if self._knows(job):
                    continue
            status = job.status()
            with self._changed:
                if not self._knows(job):
                    self._watch([job])
            if status.state.final:
                self.conclude(job, status)
        return [job.id for job in jobs]

    def _knows(self, job: Job) -> bool:
        return job.id in self._live or job.id in self._ended or job.id in self._reaped

    def _watch(self, jobs: Sequence[Job]) -> None:
        self._live |= {job.id: job for job in jobs}
        if not self._closed:
            self._watcher.add(*jobs)

    def _watch_again(self) -> None:
        if self._unwatched:
            self._watch([self._live[job_id] for job_id in self._unwatched])
            self._unwatched.clear()

    def _pause(self, awaited: Iterable[str], deadline: float | None) -> None:
        for job_id in awaited if self._unwatched else ():
            if job_id in self._unwatched:
                raise translated(self._unwatched[job_id])
        if deadline is not None and deadline <= time.monotonic():
            raise DrmaaError(ErrorCode.EXIT_TIMEOUT, "the time for waiting is up; nothing was reaped")
        self._changed.wait(None if deadline is None else min(deadline - time.monotonic(), threading.TIMEOUT_MAX))

    def _reap(self, job_id: str) -> JobInfo:
        self._reaped.add(job_id)
        self._own.pop(job_id, None)
        self._changed.notify_all()
        return self._ended.pop(job_id)

    def _record(self, info: JobInfo) -> JobInfo:
        with self._changed:
            if self._live.pop(info.job_id, None):
                self._ended[info.job_id] = info
                self._unwatched.pop(info.job_id, None)
                self._changed.notify_all()
        return info

    def _heard(self, job: Job, news: JobStatus | WsgramError) -> None:
        with self._changed:
            if self._closed or job.id not in self._live:
                return
            if isinstance(news, ResourceUnknownFault):
                self._record(JobInfo(job.id, failure="the job was destroyed, and how it ended is not known"))
            elif isinstance(news, WsgramError):
                self._unwatched[job.id] = news
                self._changed.notify_all()
            elif self._carrier.has_output_to_bring(job):
                self._porters.submit(self._carry, job, news)
            else:
                self._record(outcome.info(news, self._failures.get(job.id)))

    def _carry(self, job: Job, status: JobStatus) -> None:
        try:
            self.conclude(job, status)
        except Exception as error:
            self._heard(job, error if isinstance(error, WsgramError) else translated(error))


def _deadline(timeout: float | None) -> float | None:
    if timeout is None or timeout == -1:
        return None
    if not timeout >= 0:
        raise DrmaaError(ErrorCode.INVALID_ARGUMENT, f"a timeout is 0 or more seconds, or -1 for ever, not {timeout}")
    return time.monotonic() + timeout
