"""A job's record as clients and subscribers see it."""

from datetime import UTC, datetime

from wsgram.model.endpoint import Endpoint
from wsgram.model.states import State
from wsgram.model.status import Change, JobStatus, shell_code
from wsgram.model.subscriptions import Notice, RendezvousMessage, StateMessage
from wsgram.wire import names
from wsgram.wire.endpoints import service_endpoint
from wsgram_service.engine import rendezvous
from wsgram_service.engine.events import Announce, Effect
from wsgram_service.engine.job import JobRecord


def to_datetime(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def optional_datetime(seconds: float | None) -> datetime | None:
    return None if seconds is None else to_datetime(seconds)


def endpoint(job: JobRecord, origin: str) -> Endpoint:
    return service_endpoint(origin, names.MULTI_JOB if job.is_parent else names.EXECUTABLE_JOB, job.id)


def status(job: JobRecord, origin: str) -> JobStatus:
    created = to_datetime(job.created)
    changes = (Change(to_datetime(time), state, holding) for time, state, holding in job.timeline)
    return JobStatus(
        id=job.id,
        endpoint=endpoint(job, origin),
        version=job.version,
        manager=job.manager,
        state=job.state,
        created=created,
        multi=job.is_parent,
        holding=job.holding,
        queue_held=job.queue_held and not job.state.final,
        name=job.name,
        executable=job.executable,
        account=job.account,
        parent=job.parent,
        index=job.rank if job.array_index is None else job.array_index,
        exit_code=job.exit_code,
        fault=job.fault if job.state is State.FAILED else None,
        native_id=job.native_id,
        reason=job.reason,
        termination_time=optional_datetime(job.terminates),
        usage=job.usage,
        timeline=(Change(created, State.UNSUBMITTED), *changes),
    )


def exit_code(job: JobRecord) -> int | None:
    """GT4.0's `exitCode`. A Failed job's is never 0, so that a client that looks at nothing else is not misled."""
    if job.state is State.FAILED:
        return job.exit_code or shell_code(job.state, None, job.fault)
    return job.exit_code


def state_message(job: JobRecord, state: State, holding: bool) -> StateMessage:
    code = exit_code(job) if state is job.state or state in (State.STAGE_OUT, State.CLEAN_UP) else None
    fault = job.fault if state is State.FAILED else None
    return StateMessage(state, holding, code or 0, fault, job.name or job.executable)


def notice(job: JobRecord, effect: Effect) -> Notice:
    if isinstance(effect, Announce):
        return state_message(job, effect.state, effect.holding)
    return RendezvousMessage(rendezvous.data(job))


def ending(job: JobRecord) -> str:
    return job.fault.description if job.fault else f"Exit code {job.exit_code}."
