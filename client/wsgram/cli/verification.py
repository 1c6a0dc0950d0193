"""A job file, held to all that a service would refuse in it: for `wsgram check` and `globusrun-ws -validate`."""

import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import entry_points

from wsgram import formats
from wsgram.formats import files
from wsgram.formats.report import Report
from wsgram.model import validation
from wsgram.model.description import Description
from wsgram.model.validation import Flaw
from wsgram.model.validation.jobs import numbered

#: The client never imports the service, so what the managers refuse comes through these entry points.
_GROUP = "wsgram.checks"


def verified(path: str, manager: str | None, *, delegated: bool = False) -> formats.Reading:
    """`path` can be `-`, for stdin. With `delegated`, the job will be given a credential. Raises DescriptionError."""

    def judge(description: Description) -> Iterator[Flaw]:
        yield from (flaw for flaw in validation.running_flaws(description) if not (delegated and flaw.wants_credential))
        yield from _past_times(description)
        points = entry_points(group=_GROUP)
        for point in points:
            yield from point.load()(description, manager)
        if manager and not points:
            yield Flaw("", f"the managers are not installed, so the job is not checked against {manager}", None, False)

    report = Report("stdin" if path == "-" else path)
    data = sys.stdin.buffer.read(formats.MAX_FILE_BYTES + 1) if path == "-" else files.content(path)
    description, name = files.understood(data, report, judge)
    return formats.Reading(description, name, tuple(report.warnings))


def _past_times(description: Description) -> Iterator[Flaw]:
    now = datetime.now(UTC)
    for number, job in numbered(description):
        ends = {("deadline", "deadline"): job.deadline}
        for field in ("stage_in", "stage_out", "clean_up"):
            ends[field, "finishBy"] = (request := getattr(job, field)) and request.finish_by
        for (field, element), end in ends.items():
            if end and end <= max(now, job.start_time or now):
                when = "has passed" if end <= now else "is not after <startTime>"
                yield Flaw(field, f"<{element}> {when}, which fails the job", certain=False, job=number)
