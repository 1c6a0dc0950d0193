"""The table of jobs that `list` and `watch` show."""

from wsgram.console import status_text
from wsgram.model.status import JobStatus

HEADINGS = ("ID", "STATE", "EXIT", "MANAGER", "SUBMITTED", "TIME", "NAME")


def row(status: JobStatus, *, short: bool) -> tuple[object, ...]:
    ending = status.fault.cause if status.fault else status.exit_code
    submitted, ran = status_text.local_time(status.created), status_text.run_time(status)
    job_id = status.id[: status_text.SHORT_ID] if short else status.id
    return job_id, status_text.state(status), ending, status.manager, submitted, ran, status_text.title(status)
