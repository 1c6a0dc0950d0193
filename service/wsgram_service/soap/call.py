"""One request, as an operation sees it."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from wsgram.model.errors import NotAuthorizedFault, ResourceUnknownFault
from wsgram.wire.markup import Markup
from wsgram.wire.reading import Element
from wsgram_service.core import Core
from wsgram_service.engine.job import Job
from wsgram_service.jobs.commands import OnClose
from wsgram_service.security.gate import Caller
from wsgram_service.store import jobs as rows


class Sender(NamedTuple):
    caller: Caller
    origin: str  # the service's scheme://host:port, as this caller knows it
    peer: str
    token_job: str | None = None  # it came with this job's token, and not with a certificate

    def check_may_start(self) -> None:
        if self.caller.limited:
            raise NotAuthorizedFault("a limited proxy cannot start jobs; use a full one")

    def owns(self, job: Job) -> bool:
        if self.token_job:
            return job.id == self.token_job
        # The map may have changed since the job was made. A damaged record may name no account.
        return job.owner == self.caller.subject and (job.account in self.caller.accounts or not job.account)


@dataclass(slots=True)
class Call:
    core: Core
    sender: Sender
    key: str | None  # of the resource; an operation that makes one sets it, for the audit log
    on_close: OnClose
    made: Job | None = None  # for the audit log

    @property
    def owner(self) -> str:
        return self.sender.caller.subject

    @property
    def origin(self) -> str:
        return self.sender.origin

    def job(self) -> Awaitable[Job]:
        return find_job(self.core, self.sender, self.key)


Operation = Callable[[Call, Element], Awaitable[Markup]]
#: Operations by the name of the request's element.
PortType = Mapping[str, Operation]


async def find_job(core: Core, sender: Sender, key: str | None) -> Job:
    """Another user's job is answered exactly as one that does not exist.

    The key is a job's id, or else its JobID without `uuid:`. Early releases of GT4.0 made the one from the other, and
    scripts that build an endpoint from the `Job ID:` line of globusrun-ws count on it.
    """
    if not key:
        raise ResourceUnknownFault("the request names no job: send a ResourceID header, or add ?ID to the address")
    job_id = key.removeprefix("uuid:")
    job = core.table.get(job_id) or (await core.table.find([job_id])).get(job_id)
    if job is None or not sender.owns(job):
        made = await core.database.read(rows.by_job_id, sender.caller.subject, f"uuid:{job_id}")
        job = (await core.table.find([made])).get(made) if made else None
    if job is None or not sender.owns(job):
        raise ResourceUnknownFault(f'there is no job "{key[:100]}"')
    return job
