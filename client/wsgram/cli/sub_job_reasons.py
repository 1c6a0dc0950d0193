"""Why the sub-jobs of a multi-job or a bulk job wait, which the status of their parent does not say."""

import contextlib
import threading
from collections.abc import Callable

from wsgram.backoff import Backoff
from wsgram.console import status_text
from wsgram.job import Job
from wsgram.model.errors import WsgramError
from wsgram.model.queries import ListJobs
from wsgram.model.states import State
from wsgram.model.status import JobStatus

# Each is a page of its own, so that many sub-jobs that run do not hide those in the queue.
_QUEUED = (State.PENDING,)
_UNDER_WAY = tuple(state for state in State if not state.final and state not in (State.UNSUBMITTED, *_QUEUED))
_REASONS_SHOWN = 3


class SubJobReasons:
    """Inside `with`, a thread looks now and then, and says each reason when it is new.

    It asks for a few short pages, since to watch every task of a large bulk job would cost more than to run it.
    """

    def __init__(self, say: Callable[[Job, str], None]) -> None:
        self._say = say
        self._parents: dict[str, Job] = {}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._look, daemon=True)

    def __enter__(self) -> "SubJobReasons":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def note(self, job: Job, status: JobStatus) -> None:
        """Take each status that the command learns, of any job."""
        if not status.multi or status.state.final:
            self._parents.pop(job.id, None)
            return
        self._parents[job.id] = job
        if self._thread.ident is None:
            self._thread.start()

    def _look(self) -> None:
        pauses, told = Backoff(1.0, 15.0, 1.5), dict[str, set[str]]()
        while not self._closed.wait(pauses.next()):
            for parent in list(self._parents.values()):
                with contextlib.suppress(WsgramError):  # the command's own wait meets it too, and says it
                    waiting = _by_reason(parent)
                    if self._closed.is_set():
                        return
                    new = [reason for reason in waiting if reason not in told.get(parent.id, ())]
                    for reason in new[:_REASONS_SHOWN]:
                        first, *others = waiting[reason]
                        self._say(parent, f"sub-job {first.index} {'and others are' if others else 'is'} {reason}")
                    told[parent.id] = set(waiting)


def _by_reason(parent: Job) -> dict[str, list[JobStatus]]:
    def page(*states: State) -> tuple[JobStatus, ...]:
        return parent.factory.list_jobs(ListJobs(parent=parent.id, states=states)).jobs

    found: dict[str, list[JobStatus]] = {}
    begun = page(*_QUEUED) + page(*_UNDER_WAY)
    for status in begun + page(State.UNSUBMITTED):
        # That a step of a workflow waits for another, which is under way, is no news.
        if status.reason and not (begun and status.reason.startswith("waiting for job ")):
            found.setdefault(status_text.summary(status), []).append(status)
    return found
