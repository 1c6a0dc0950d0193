"""What the journal keeps of a submit."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Ticket:
    """What is on disk before a job is submitted: enough to find it again."""

    tag: str
    index: int  # in its array, from 1
    size: int  # of that array
    since: float
    repeated: bool = False  # it was submitted more than once, so the scheduler may hold two; only one can run
