"""What a batch manager refuses before a job is submitted."""

import re
from dataclasses import replace

from wsgram.model.description import RESOURCE_LIMITS, JobDescription, JobType
from wsgram.model.faults import FaultKind, JobFault
from wsgram_service.managers import registry
from wsgram_service.managers.base import Manager, UnsupportedError
from wsgram_service.tasks.faults import LaunchError
from wsgram_service.tasks.messages import ManagerSettings
from wsgram_service.tasks.texts import check_texts


def refusal(job: JobDescription, manager: str) -> JobFault | None:
    """What the manager would refuse from the description alone. No command is run, and no scheduler need be there.

    None also if no batch manager has that name, as for Fork.
    """
    try:
        kind = registry.load(manager)
    except LookupError:
        return None
    try:
        check(job, kind)
    except UnsupportedError as error:
        return unsupported_fault(manager, error)
    except LaunchError as error:
        return error.fault
    return None


def settings_refusal(settings: ManagerSettings, manager: str) -> JobFault | None:
    """What in `[managers.NAME]` would make the manager refuse every job. It runs no command either."""
    try:
        kind = registry.load(manager)
    except LookupError:
        return None
    try:
        check_settings(settings, kind, manager)
    except UnsupportedError as error:
        return unsupported_fault(manager, error)
    return None


def check_settings(settings: ManagerSettings, kind: type[Manager], name: str) -> None:
    """Raises UnsupportedError."""
    try:
        kind.check_native(settings.native)
    except UnsupportedError as error:
        where = f"{error}. It is in the service's configuration, under managers.{name}.native"
        raise UnsupportedError(error.element, error.value, where) from None
    for variable, value in settings.environment.items():
        if is_refused(variable, value, kind):
            why = "with this variable, wsgram could not follow jobs, or it would not reach their programs"
            where = f"It is in the service's configuration, under managers.{name}.environment"
            raise UnsupportedError("environment", variable, f"{why}. {where}")


def is_refused(variable: str, value: str, kind: type[Manager]) -> bool:
    return bool(kind.refused_variables and re.match(kind.refused_variables, f"{variable}={value}"))


def unsupported_fault(manager: str, error: UnsupportedError) -> JobFault:
    text = f'{manager} cannot honour <{error.element}> "{error.value}": {error}'
    code = 19 if error.element == "jobType" else 0
    fault = JobFault(FaultKind.UNSUPPORTED_FEATURE, text, gt2_error_code=code, attribute=error.element)
    return replace(fault, feature=error.value)


def check(job: JobDescription, manager: Manager | type[Manager]) -> None:
    """Raises LaunchError or UnsupportedError for what no script can do, or this manager does not take."""
    if not job.executable:
        raise LaunchError(JobFault(FaultKind.PLAIN, "the job has no <executable>", gt2_error_code=55))
    lines = "".join(map("".join, job.condor_submit))
    check_texts(
        job,
        native="".join(job.native),
        condorsubmit=lines,
        queue=job.queue,
        project=job.project,
        hostType=job.host_type,
    )
    for limit in job.resource_limits:
        if limit.name not in RESOURCE_LIMITS:
            raise UnsupportedError("resourceLimit", limit.name, f"the limits are {', '.join(RESOURCE_LIMITS)}")
    manager.check_native(job.native)
    if job.host_count and job.processes_per_host and job.host_count * job.processes_per_host < (job.count or 1):
        why = f"{job.count} processes do not fit on that many hosts with {job.processes_per_host} on each"
        raise UnsupportedError("hostCount", job.host_count, why)
    if not manager.takes_condor_lines:
        if job.job_type is JobType.CONDOR:
            raise UnsupportedError("jobType", job.job_type, "only the Condor manager runs that type")
        if job.condor_submit:
            raise UnsupportedError("condorsubmit", job.condor_submit[0][0], "only the Condor manager takes such lines")
    manager.check_description(job)
