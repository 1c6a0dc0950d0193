"""The property documents of executable jobs and of multi-jobs."""

from functools import partial

from wsgram.formats import gram
from wsgram.model.queries import Stream
from wsgram.model.subscriptions import TOPICS
from wsgram.wire import names
from wsgram.wire.endpoints import write_endpoint
from wsgram.wire.faults import write_job_fault
from wsgram.wire.markup import Markup, element, joined, nillable, optional
from wsgram.wire.notification import write_topic
from wsgram.wire.status import write_status
from wsgram_service.api.calls import Call
from wsgram_service.api.views import JobView
from wsgram_service.soap.lifetime import current_time
from wsgram_service.soap.properties import Getter, PropertyDocument


async def _description(_call: Call, job: JobView) -> Markup | None:
    description = await job.description()
    return element("desc:serviceLevelAgreement", gram.write_element(description)) if description else None


async def _sub_jobs(_call: Call, job: JobView) -> Markup:
    return joined(write_endpoint("multi:subJobEndpoint", endpoint) for endpoint in await job.sub_jobs())


def _output_url(stream: Stream, _call: Call, job: JobView) -> Markup | None:
    return optional(f"exec:{stream}URL", job.output_url(stream))


_COMMON: dict[str, Getter[JobView]] = {
    "desc:serviceLevelAgreement": _description,
    "rdv:Capacity": lambda _, job: element("rdv:Capacity", job.capacity),
    "types:userSubject": lambda _, job: element("types:userSubject", job.owner),
    "faults:fault": lambda _, job: write_job_fault(job.fault) if job.fault else None,
    "wsnt:TopicExpressionDialects": lambda _, _job: element("wsnt:TopicExpressionDialects", names.SIMPLE_DIALECT),
    "wsnt:Topic": lambda _, _job: joined(write_topic("wsnt:Topic", topic) for topic in TOPICS),
    "wsrl:TerminationTime": lambda _, job: nillable("wsrl:TerminationTime", job.termination_time),
    "types:localUserId": lambda _, job: element("types:localUserId", job.account),
    "wsrl:CurrentTime": current_time,
    "types:holding": lambda _, job: element("types:holding", job.holding),
    "rdv:RegistrantData": lambda _, job: optional("rdv:RegistrantData", job.registrant_data),
    "rdv:RendezvousCompleted": lambda _, job: element("rdv:RendezvousCompleted", job.registrant_data is not None),
    "wsnt:FixedTopicSet": lambda _, _job: element("wsnt:FixedTopicSet", True),
    "types:state": lambda _, job: element("types:state", job.state),
    "wg:status": lambda _, job: write_status(job.status),
}
EXECUTABLE = PropertyDocument[JobView](
    "exec:managedExecutableJobResourceProperties",
    {
        "exec:stdoutURL": partial(_output_url, Stream.STDOUT),
        "exec:stderrURL": partial(_output_url, Stream.STDERR),
        "exec:credentialPath": lambda _, job: optional("exec:credentialPath", job.credential_path),
        "types:exitCode": lambda _, job: optional("types:exitCode", job.exit_code),
        **_COMMON,
    },
)
MULTI = PropertyDocument[JobView](
    "multi:managedMultiJobResourceProperties", {"multi:subJobEndpoint": _sub_jobs, **_COMMON}
)
