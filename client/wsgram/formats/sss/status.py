"""A job as it stands, as an SSS object for accounting systems."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from urllib.parse import urlsplit

from wsgram.formats.sss.writer import Elements, document, own_extension, requests, timestamp
from wsgram.model.description import Description, JobDescription
from wsgram.model.states import State
from wsgram.model.status import JobStatus, Usage
from wsgram.wire.markup import Markup, element, optional

# SSS's list of states is open and has no word for failure. "Completed" would call it a success.
_STATES = {
    State.ACTIVE: "Running",
    State.STAGE_OUT: "Running",
    State.CLEAN_UP: "Running",
    State.SUSPENDED: "Suspended",
    State.DONE: "Completed",
    State.FAILED: "Failed",
}


def write_status(
    status: JobStatus, description: Description, sub_jobs: Sequence[tuple[JobStatus, JobDescription]] = ()
) -> bytes:
    """A `Job`; or for a multi-job, a workflow or a bulk job, a `JobGroup` with a `Job` for each of `sub_jobs`."""
    if isinstance(description, JobDescription) and not status.multi:
        return document(_job(status, description, {}))
    ids: dict[str, list[str]] = {}
    for sub_status, job in sub_jobs:
        if job.label:
            ids.setdefault(job.label, []).append(sub_status.id)
    started = status.ran or any(sub_status.ran for sub_status, _ in sub_jobs)
    state = _STATES[status.state] if status.state.final else "Active" if started else "Unstarted"
    return document(
        element(
            "JobGroup",
            element("JobGroupId", status.id),
            optional("JobGroupName", status.name),
            element("JobGroupState", state),
            element("CreationTime", timestamp(status.created)),
            optional("Description", status.fault.description if status.fault else None),
            *(_job(sub_status, job, ids) for sub_status, job in sub_jobs),
        )
    )


def _job(status: JobStatus, job: JobDescription, ids: Mapping[str, list[str]]) -> Markup:
    held = not status.state.final and (status.holding or status.queue_held)
    asked = replace(
        job,
        label=status.id,
        name=status.name or job.name,
        local_user_id=status.account or job.local_user_id,
        queue_hold=held,
        after=[replace(item, job=other) for item in job.after for other in ids.get(item.job, [item.job])],
    )
    delivered = [part for part in _delivered(status, job) if part]
    ours = {"state": status.state, "manager": status.manager, "nativeId": status.native_id, "label": job.label}
    return element(
        "Job",
        *requests(asked),
        element("GlobalJobId", status.endpoint.handle),
        element("JobState", "Hold" if held else _STATES.get(status.state, "Idle")),
        optional("ExitCode", status.exit_code),
        optional("StatusMessage", status.fault.description if status.fault else status.reason),
        *_times(status),
        element("Delivered", *delivered) if delivered else None,
        *(own_extension(name, value) for name, value in ours.items() if value),
        # The job file's own records may tell of another run, and must not be taken for facts about this one.
        *(own_extension(f"record/{name}", value) for name, value in job.records),
    )


def _times(status: JobStatus) -> Elements:
    yield element("SubmissionTime", timestamp(status.created))
    starts = [
        change.time
        for before, change in zip((None, *status.timeline), status.timeline, strict=False)
        if change.state is State.ACTIVE and (before is None or before.state not in {State.ACTIVE, State.SUSPENDED})
    ]
    if starts:
        yield element("StartTime", timestamp(starts[0]))
        yield element("StartCount", len(starts))
    if status.state.final and status.timeline:
        yield element("EndTime", timestamp(status.timeline[-1].time))
    yield optional("SuspendDuration", round(_seconds_in(State.SUSPENDED, status)) or None)


def _seconds_in(state: State, status: JobStatus) -> float:
    changes = pairwise(status.timeline)
    return sum((end.time - start.time).total_seconds() for start, end in changes if start.state is state)


def _delivered(status: JobStatus, job: JobDescription) -> Elements:
    if not status.ran:
        return
    usage = status.usage or Usage()
    wall = _seconds_in(State.ACTIVE, status) if usage.wall_seconds is None else usage.wall_seconds
    processors = (job.count or 1) * (job.cpus_per_process or 1)
    rate = None
    if wall and usage.user_seconds is not None:
        rate = f"{(usage.user_seconds + (usage.system_seconds or 0)) / wall / processors:.2f}"
    yield optional("MachineName", urlsplit(status.endpoint.address).hostname)
    yield element("Processors", processors, attributes={"consumptionRate": rate})
    if status.state not in {State.ACTIVE, State.SUSPENDED} or usage.wall_seconds is not None:
        yield element("WallDuration", round(wall))
    if usage.max_memory_kb is not None:
        yield element("Memory", usage.max_memory_kb, attributes={"metric": "Max", "units": "KB"})
    if hosts := dict.fromkeys(usage.hosts):
        yield element("NodeCount", len(hosts))
        yield element("NodeList", *(element("Node", host) for host in hosts))
