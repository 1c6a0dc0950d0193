"""Why a Fork job cannot start, or did not end by itself."""

import errno
import os
import signal
from datetime import datetime

from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause, FaultKind, JobFault

# GT2's error codes for a path that is missing.
_MISSING = {"directory": 4, "executable": 5, "stdin": 11}
# And for one that is there, or should be made, but cannot be used.
_UNUSABLE = {"directory": 4, "executable": 72, "stdin": 11, "stdout": 73, "stderr": 74}
_NOT_THERE = {errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP}
#: What can pass by itself, and the limit that may be behind it.
_SHORTAGES = {errno.EAGAIN: "", errno.ENOMEM: "", errno.EMFILE: " (ulimit -n)", errno.ENFILE: ""}
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)


class LaunchError(Exception):
    def __init__(self, fault: JobFault) -> None:
        super().__init__(fault.description)
        self.fault = fault


class ShortageError(Exception):
    """A process cannot be started at present."""


def wait_if_short(error: OSError, what: str, space: bool = False) -> None:
    """Raises ShortageError if `error` is one. A full disk counts only with `space`: a user's own is theirs to mend."""
    if error.errno in _SHORTAGES or (space and error.errno in NO_SPACE):
        raise ShortageError(f"{what}: {error.strerror}{_SHORTAGES.get(error.errno or 0, '')}") from None


def bad_path(element: str, path: str, number: int | None, advice: str = "") -> LaunchError:
    missing = number in _NOT_THERE and element in _MISSING
    return LaunchError(
        JobFault(
            FaultKind.INVALID_PATH if missing else FaultKind.FILE_PERMISSIONS,
            f'cannot use <{element}> "{path}": {os.strerror(number or errno.EIO)}{advice}',
            gt2_error_code=(_MISSING if missing else _UNUSABLE)[element],
            attribute=element,
            path=path,
        )
    )


def bad_value(element: str, why: str, code: int = 0) -> LaunchError:
    return LaunchError(JobFault(FaultKind.SERVICE_LEVEL_AGREEMENT, why, gt2_error_code=code, attribute=element))


def unsupported(element: str, value: object, why: str, code: int = 0) -> LaunchError:
    return LaunchError(
        JobFault(
            FaultKind.UNSUPPORTED_FEATURE,
            f'Fork cannot honour <{element}> "{value}": {why}',
            gt2_error_code=code,
            attribute=element,
            feature=str(value),
        )
    )


def not_started(element: str, why: str) -> LaunchError:
    return LaunchError(JobFault(FaultKind.EXECUTION_FAILED, why, gt2_error_code=17, attribute=element))


def past_limit(cause: Cause, element: str, limit: str) -> JobFault:
    return JobFault(FaultKind.EXECUTION_FAILED, f"the job passed its {limit} (<{element}>)", cause, attribute=element)


def past_wall_time(job: JobDescription) -> JobFault:
    element = "maxWallTime" if job.max_wall_seconds else "maxTime"
    return past_limit(Cause.TIME_LIMIT, element, f"wall time limit of {job.wall_seconds} s")


def past_deadline(deadline: datetime, started: bool) -> JobFault:
    when = "" if started else " before it could start"
    return past_limit(Cause.TIME_LIMIT, "deadline", f"deadline of {deadline.isoformat()}{when}")


def killed(status: int, limited_cpu: bool) -> JobFault:
    number, core = os.WTERMSIG(status), os.WCOREDUMP(status)
    try:
        name = f"{signal.Signals(number).name} (signal {number})"
    except ValueError:
        name = f"signal {number}"
    why, cause = f"the program was killed by {name}", Cause.SIGNAL
    if limited_cpu:
        why, cause = f"{why} at its resource limit on CPU time", Cause.TIME_LIMIT
    if core:
        why += " and dumped core"
    return JobFault(FaultKind.EXECUTION_FAILED, why, cause, number, core, attribute="executable")
