"""ManagedJobPortType, for both kinds of job, with GT4.2's `terminate`."""

from functools import partial

from wsgram.formats import gram
from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import TerminationTimeChangeRejectedFault
from wsgram.model.states import State
from wsgram.wire import names, reading
from wsgram.wire.endpoints import service_endpoint, write_endpoint
from wsgram.wire.faults import write_job_fault
from wsgram.wire.markup import Markup, element, joined, optional
from wsgram.wire.notification import write_topic
from wsgram.wire.reading import Element
from wsgram.wire.status import write_status
from wsgram_service.engine.events import Amended
from wsgram_service.engine.job import Job
from wsgram_service.jobs import lifetimes, publishing
from wsgram_service.jobs.commands import output_of
from wsgram_service.soap import lifetime, properties, rendezvous
from wsgram_service.soap.call import Call
from wsgram_service.soap.properties import Getter, Properties
from wsgram_service.soap.subscription import TOPICS
from wsgram_service.store import jobs as rows


async def release(call: Call, _body: Element) -> Markup:
    call.sender.check_may_start()
    await call.core.commands.release(await call.job())
    return element("job:releaseResponse")


async def terminate(call: Call, body: Element) -> Markup:
    """Answers once the cancel is on disk, without waiting for the job's end."""

    def flag(name: str, default: bool) -> bool:
        node = reading.child(body, name)
        return default if node is None else reading.boolean(node)

    completed = await call.core.commands.terminate(
        await call.job(),
        destroy=flag("destroyAfterCleanup", False),
        silence=not flag("continueNotifying", True),
        credentials=flag("destroyDelegatedCredentials", False),
    )
    return element("term:terminateResponse", element("term:terminationCompleted", completed))


async def _set_termination(call: Call, job: Job, asked: float | None) -> float | None:
    if call.core.table.latest(job).doomed:
        raise TerminationTimeChangeRejectedFault(f"job {job.id} is being destroyed")
    # A sub-job lives as long as its parent, unless it is given a time of its own.
    terminates = None if asked is None and job.parent else lifetimes.granted(asked, call.core.config.retention)
    call.core.table.apply(job, Amended({"terminates": terminates}))
    await call.core.table.committed()
    return terminates


async def _description(call: Call, job: Job) -> Markup | None:
    description = (await call.core.table.descriptions([job.id])).get(job.id)
    return element("desc:serviceLevelAgreement", gram.write_element(description)) if description else None


async def _sub_jobs(call: Call, job: Job) -> Markup:
    def endpoint(job_id: str, remote: str | None) -> Endpoint:
        return Endpoint.from_handle(remote) if remote else service_endpoint(call.origin, names.EXECUTABLE_JOB, job_id)

    found = await call.core.database.read(rows.sub_jobs, job.id)
    return joined(write_endpoint("multi:subJobEndpoint", endpoint(*row)) for row in found)


def _output_url(stream: str, call: Call, job: Job) -> Markup | None:
    url = f"{call.origin}{names.JOBS_PATH}{job.id}/{stream}"
    return element(f"exec:{stream}URL", url) if output_of(job, stream) else None


_COMMON: dict[str, Getter[Job]] = {
    "desc:serviceLevelAgreement": _description,
    "rdv:Capacity": lambda _, job: element("rdv:Capacity", job.capacity),
    "types:userSubject": lambda _, job: element("types:userSubject", job.owner),
    "faults:fault": lambda _, job: write_job_fault(job.fault) if job.fault and job.state is State.FAILED else None,
    "wsnt:TopicExpressionDialects": lambda _, _job: element("wsnt:TopicExpressionDialects", names.SIMPLE_DIALECT),
    "wsnt:Topic": lambda _, _job: joined(write_topic("wsnt:Topic", topic) for topic in TOPICS),
    "wsrl:TerminationTime": lifetime.termination_time,
    "types:localUserId": lambda _, job: element("types:localUserId", job.account),
    "wsrl:CurrentTime": lifetime.current_time,
    "types:holding": lambda _, job: element("types:holding", job.holding),
    "rdv:RegistrantData": rendezvous.registrant_data,
    "rdv:RendezvousCompleted": rendezvous.completed,
    "wsnt:FixedTopicSet": lambda _, _job: element("wsnt:FixedTopicSet", True),
    "types:state": lambda _, job: element("types:state", job.state),
    "wg:status": lambda call, job: write_status(publishing.status(job, call.origin)),
}
_EXECUTABLE = Properties[Job](
    "exec:managedExecutableJobResourceProperties",
    {
        "exec:stdoutURL": partial(_output_url, "stdout"),
        "exec:stderrURL": partial(_output_url, "stderr"),
        "exec:credentialPath": lambda _, job: optional("exec:credentialPath", job.credential_path),
        "types:exitCode": lambda _, job: optional("types:exitCode", publishing.exit_code(job)),
        **_COMMON,
    },
)
_MULTI = Properties[Job]("multi:managedMultiJobResourceProperties", {"multi:subJobEndpoint": _sub_jobs, **_COMMON})

OPERATIONS = {
    "job:release": release,
    "term:terminate": terminate,
    **properties.operations(Call.job, lambda job: _MULTI if job.is_parent else _EXECUTABLE),
    **lifetime.operations(Call.job, lambda call, job: call.core.commands.destroy(job), _set_termination),
}
