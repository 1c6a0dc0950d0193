"""Whether a dependency is met."""

from collections.abc import Mapping
from typing import NamedTuple

from wsgram.model.description import Condition
from wsgram.model.states import State
from wsgram_service.engine.job import Need


class Outcome(NamedTuple):
    state: State | None  # None: the job is so long gone that nothing is known of it
    exit_code: int | None = None

    @property
    def succeeded(self) -> bool:
        return self.state is State.DONE and self.exit_code == 0

    def __str__(self) -> str:
        return f"exited with {self.exit_code}" if self.state is State.DONE else "is Failed"


def broken_by(need: Need, outcome: Outcome) -> str | None:
    """Why `need` cannot be met, if this outcome of one of its jobs is enough to tell."""
    if outcome.state is None:
        return f"it was to follow job {need.name}, whose outcome is no longer known"
    if need.condition is Condition.SUCCESS and not outcome.succeeded:
        return f"it was to follow the success of job {need.name}, which {outcome}"
    if need.condition is Condition.EXIT and need.exit_code is not None and outcome != (State.DONE, need.exit_code):
        return f"it was to follow exit code {need.exit_code} of job {need.name}, which {outcome}"
    if need.condition is Condition.FAILURE and len(need.jobs) == 1 and outcome.succeeded:
        return _succeeded(need)
    return None


def broken_at_last(need: Need, outcomes: Mapping[str, Outcome]) -> str | None:
    """Why `need` is not met now that all its jobs have ended, and no one of them broke it."""
    if need.condition is Condition.FAILURE and all(outcomes[job].succeeded for job in need.jobs):
        return _succeeded(need)
    return None


def _succeeded(need: Need) -> str:
    return f"it was to follow the failure of job {need.name}, which succeeded"
