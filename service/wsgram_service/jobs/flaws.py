"""The fault of a job that is merely wrong. The rules are the model's."""

from wsgram.model import validation
from wsgram.model.description import JobDescription
from wsgram.model.faults import JobFault


def flaw(description: JobDescription) -> JobFault | None:
    """What would fail the job later, when it might have run already. Its variables have been resolved."""
    return next((found.fault for found in validation.job_flaws(description)), None)
