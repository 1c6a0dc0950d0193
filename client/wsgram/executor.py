"""A `concurrent.futures` executor whose tasks are commands."""

import concurrent.futures
import contextlib
import os
import threading
from dataclasses import replace
from typing import Any

from wsgram import forks
from wsgram.client import Client
from wsgram.job import Job
from wsgram.model.description import Description, JobDescription, MultiJobDescription
from wsgram.model.errors import ResourceUnknownFault, WsgramError, job_error
from wsgram.model.states import State
from wsgram.model.status import JobStatus
from wsgram.watcher import Watcher


class JobFuture(concurrent.futures.Future[JobStatus]):
    """Its result is the status of a Done job, whatever the exit code. A Failed job's fault is its exception."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job
        self._cancelling = False
        self._turn = threading.RLock()

    def cancel(self) -> bool:
        """Terminate the job. Unlike a function, a job can be cancelled while it runs."""
        if not self.done():
            # Holding the lock keeps the news of the job's end from getting in first.
            with contextlib.suppress(ResourceUnknownFault), self._turn:
                if self.job.port.terminate():
                    return False
                self._cancelling = True
        return super().cancel()

    def _disown(self) -> None:
        """In a forked child. Starting anew drops the parent's callbacks, and a lock that may be held."""
        super().__init__()
        self._turn = threading.RLock()
        why = f"job {self.job.id} was submitted before fork(), so only the parent's future gets its result"
        self.set_exception(WsgramError(f"{why}; here, use future.job.wait()"))

    def _settle(self, news: JobStatus | WsgramError) -> None:
        with self._turn:
            cancelled = self._cancelling
        if cancelled:
            super().cancel()
        if not self.set_running_or_notify_cancel():
            return
        if isinstance(news, WsgramError):
            self.set_exception(news)
        elif news.fault:
            self.set_exception(job_error(news.fault, news.id))
        else:
            self.set_result(news)


class Executor(concurrent.futures.Executor):
    """Runs commands as jobs on `manager`. `defaults` are fields of JobDescription for every one of them.

    `client` is a Client, or what Client takes as its URL. A forked child can submit jobs of its own; there, the
    futures that were pending at the fork fail, and their jobs are left to the parent.
    """

    def __init__(self, client: Client | str | None = None, manager: str | None = None, **defaults: Any) -> None:
        self._defaults = JobDescription(**defaults)
        self.client = client if isinstance(client, Client) else Client(client)
        self._manager = manager
        self._futures: dict[str, JobFuture] = {}
        self._submitting = 0
        self._shut = False
        self._changed = threading.Condition()
        self._watcher = Watcher(self._ended, until_ended=True)
        forks.in_child(self, Executor._start_afresh)

    def submit(  # type: ignore[override]
        self, command: str | os.PathLike[str] | Description, /, *arguments: Any, **fields: Any
    ) -> JobFuture:
        """Run an executable, or a description, with these further arguments and fields of JobDescription.

        The job exists when this returns. Raises what `Client.submit` does, and RuntimeError after `shutdown`.
        """
        description = self._description(command, arguments, fields)
        with self._changed:
            if self._shut:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self._submitting += 1
        try:
            future = JobFuture(self.client.submit(description, self._manager))
            with self._changed:
                self._futures[future.job.id] = future
            self._watcher.add(future.job)
            return future
        finally:
            with self._changed:
                self._submitting -= 1
                self._finish()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """`cancel_futures` terminates the jobs that have not started. The connection stays open for their output."""
        with self._changed:
            self._shut = True
            futures = list(self._futures.values())
            self._finish()
        for future in futures if cancel_futures else ():
            with contextlib.suppress(ResourceUnknownFault):
                if future.job.status().state in (State.UNSUBMITTED, State.STAGE_IN, State.PENDING):
                    future.cancel()
        if wait:
            with self._changed:
                self._changed.wait_for(lambda: not self._futures and not self._submitting)

    def _start_afresh(self) -> None:
        for future in self._futures.values():
            future._disown()
        self._futures, self._submitting, self._changed = {}, 0, threading.Condition()

    def _description(self, command: Any, arguments: tuple[Any, ...], fields: dict[str, Any]) -> Description:
        if isinstance(command, MultiJobDescription):
            if arguments or fields:
                raise TypeError("a multi-job takes no further arguments or fields")
            return replace(command, defaults=(command.defaults or JobDescription()).inheriting(self._defaults))
        if callable(command):
            raise TypeError(f"this executor runs commands, not functions such as {command!r}")
        base = command if isinstance(command, JobDescription) else JobDescription(command)
        return replace(base, **{"arguments": (*base.arguments, *arguments), **fields}).inheriting(self._defaults)

    def _ended(self, job: Job, news: JobStatus | WsgramError) -> None:
        self._futures[job.id]._settle(news)
        with self._changed:
            del self._futures[job.id]
            self._finish()

    def _finish(self) -> None:
        if self._shut and not self._futures and not self._submitting:
            self._watcher.close()
            self._changed.notify_all()
