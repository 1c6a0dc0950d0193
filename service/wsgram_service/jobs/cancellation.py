"""Cancelling a job, for its owner, an operator or the clock."""

from wsgram.model.faults import Cause, FaultKind, JobFault
from wsgram_service.engine.events import Amended, Cancelled
from wsgram_service.engine.job import JobRecord
from wsgram_service.jobs.table import JobTable

BY_USER = JobFault(FaultKind.PLAIN, "The job was cancelled by the user.", Cause.CANCELLED)
BY_OPERATOR = JobFault(FaultKind.PLAIN, "The job was cancelled by the service's operator.", Cause.OPERATOR)
BY_EXPIRY = JobFault(FaultKind.PLAIN, "The job was cancelled at its termination time.", Cause.CANCELLED)


def cancel(table: JobTable, job: JobRecord, fault: JobFault, *, destroy: bool = False) -> None:
    """With its sub-jobs. The caller awaits the commit."""
    table.apply_to_all(job, Cancelled(fault))
    if destroy:
        table.apply(job, Amended({"destroy_requested": True}))
