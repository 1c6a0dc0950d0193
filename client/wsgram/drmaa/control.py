"""A job's state in DRMAA's terms, and the five things that can be asked of it."""

from collections.abc import Callable
from enum import IntEnum

from wsgram.drmaa.errors import DrmaaError, ErrorCode
from wsgram.job import Job
from wsgram.model.errors import InvalidStateFault, ResourceUnknownFault
from wsgram.model.states import State
from wsgram.model.status import JobStatus
from wsgram.wire.faults import in_doubt


class JobState(IntEnum):
    UNDETERMINED = 0x00
    QUEUED_ACTIVE = 0x10
    SYSTEM_ON_HOLD = 0x11
    USER_ON_HOLD = 0x12
    USER_SYSTEM_ON_HOLD = 0x13
    RUNNING = 0x20
    SYSTEM_SUSPENDED = 0x21
    USER_SUSPENDED = 0x22
    USER_SYSTEM_SUSPENDED = 0x23
    DONE = 0x30
    FAILED = 0x40


class Action(IntEnum):
    SUSPEND = 0
    RESUME = 1
    HOLD = 2
    RELEASE = 3
    TERMINATE = 4


_STATES = {
    **dict.fromkeys((State.UNSUBMITTED, State.STAGE_IN, State.PENDING), JobState.QUEUED_ACTIVE),
    **dict.fromkeys((State.ACTIVE, State.STAGE_OUT, State.CLEAN_UP), JobState.RUNNING),
    State.SUSPENDED: JobState.USER_SUSPENDED,
    State.DONE: JobState.DONE,
    State.FAILED: JobState.FAILED,
}
#: For each action: how it is asked for, the state that it moves a job out of, and the code of a refusal.
_MOVES: dict[Action, tuple[Callable[[Job], None], JobState, ErrorCode]] = {
    Action.SUSPEND: (Job.suspend, JobState.RUNNING, ErrorCode.SUSPEND_INCONSISTENT_STATE),
    Action.RESUME: (Job.resume, JobState.USER_SUSPENDED, ErrorCode.RESUME_INCONSISTENT_STATE),
    Action.HOLD: (Job.hold, JobState.QUEUED_ACTIVE, ErrorCode.HOLD_INCONSISTENT_STATE),
    Action.RELEASE: (Job.release, JobState.USER_ON_HOLD, ErrorCode.RELEASE_INCONSISTENT_STATE),
}


def state_of(status: JobStatus) -> JobState:
    state = _STATES[status.state]
    if state is JobState.QUEUED_ACTIVE and (status.queue_held or status.holding):
        return JobState.SYSTEM_ON_HOLD if "JobHeldAdmin" in (status.reason or "") else JobState.USER_ON_HOLD
    return state


def control(job: Job, action: Action) -> None:
    if action is Action.TERMINATE:
        job.terminate()
        return
    ask, wanted, refused = _MOVES[action]
    # The service takes these two for any job, where DRMAA wants an error.
    if action in (Action.RESUME, Action.RELEASE) and (state := state_of(job.status())) is not wanted:
        raise DrmaaError(refused, f"cannot {action.name.lower()} job {job.id}, which is {state.name}")
    try:
        ask(job)
    except InvalidStateFault as fault:
        _check_known(fault)
        raise DrmaaError(refused, str(fault)) from None


def control_where_it_applies(job: Job, action: Action) -> None:
    """For the whole session. `job` may be the parent of a bulk; jobs in other states are left as they are."""
    try:
        if action is Action.TERMINATE:
            job.terminate()
        else:
            _MOVES[action][0](job)
    except ResourceUnknownFault:
        pass  # someone has destroyed it, which a wait reports
    except InvalidStateFault as fault:
        _check_known(fault)
        _, wanted, refused = _MOVES[action]
        statuses = job.sub_job_statuses() or [job.status()]
        if any(state_of(each) is wanted and each.state not in (State.STAGE_OUT, State.CLEAN_UP) for each in statuses):
            raise DrmaaError(refused, str(fault)) from None


def _check_known(fault: InvalidStateFault) -> None:
    """DRMAA has no code for doubt. An inconsistent state would tell the program that nothing was done."""
    if in_doubt(fault):
        raise DrmaaError(ErrorCode.DRM_COMMUNICATION_FAILURE, f"{fault}; it may still take effect") from None
