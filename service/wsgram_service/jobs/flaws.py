"""The fault of a job that is merely wrong. The rules are the model's."""

from wsgram.model.description import JobDescription
from wsgram.model.faults import JobFault
from wsgram.model.validation.jobs import job_flaws


def flaw(description: JobDescription) -> JobFault | None:
    """What would fail the job later, when it might have run already. Its variables have been resolved."""
    return next((found.fault for found in job_flaws(description)), None)
