"""Who is calling, and the one place that decides what they may do."""

from enum import IntFlag, auto
from typing import NamedTuple


class Right(IntFlag):
    READ = auto()  # see jobs, their output and the service's own state
    CHANGE = auto()  # cancel, hold, subscribe and delegate
    START = auto()  # make a program run
    MEET = auto()  # follow a job and use its rendezvous
    OPERATE = auto()  # act on everyone's jobs, and on the service


USER = Right.READ | Right.CHANGE | Right.START | Right.MEET
LIMITED_PROXY = USER & ~Right.START
JOB_TOKEN = Right.MEET
OPERATOR = Right.READ | Right.CHANGE | Right.OPERATE


class Principal(NamedTuple):
    identity: str  # the owner of what it creates; empty for an operator, who creates nothing
    accounts: tuple[str, ...]  # those that its jobs can run as; the first is the default
    rights: Right
    job: str | None = None  # its rights reach no further than this job
    operator: int | None = None  # an operator's user id


def may(
    principal: Principal, right: Right, owner: str | None = None, account: str | None = None, job: str | None = None
) -> bool:
    """Whether it has the right: at all, or over what has this owner, runs as this account, and is this job."""
    if right not in principal.rights:
        return False
    if principal.job is not None:
        return job == principal.job or owner is account is job is None
    # The account counts as well, since the map may have changed since a job was made.
    ours = owner in (None, principal.identity) and (not account or account in principal.accounts)
    return ours or Right.OPERATE in principal.rights


def denial(principal: Principal, right: Right) -> str:
    """Why it lacks the right."""
    if principal.job is not None:
        return "a job's token is good for its rendezvous alone"
    if principal.rights == LIMITED_PROXY and right is Right.START:
        return "a limited proxy cannot start jobs; use a full one"
    return "only the service's operator may do that" if right is Right.OPERATE else "an operator may not do that"
