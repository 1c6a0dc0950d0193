"""RendezvousPortType."""

from wsgram.model.errors import LimitExceededFault
from wsgram.wire import reading
from wsgram.wire.markup import Markup, element
from wsgram.wire.reading import Element
from wsgram_service.engine import rendezvous
from wsgram_service.engine.events import Registered
from wsgram_service.engine.job import Job
from wsgram_service.soap.call import Call


async def register(call: Call, body: Element) -> Markup:
    table, job = call.core.table, await call.job()
    job = table.latest(job)
    datum = reading.binary(reading.required(body, "data"))
    rank = rendezvous.rank_for(job, reading.integer(reading.required(body, "rank")))
    most = call.core.config.limits.rendezvous_bytes
    if len(datum) + sum(len(other) for _, other in job.registrants) > most:
        raise LimitExceededFault(f"the job's rendezvous data would be more than limits.rendezvous_bytes, {most}")
    table.apply(job, Registered(rank, datum))
    await table.committed()
    return element("rdv:registerResponse", element("rdv:rank", rank))


def registrant_data(_call: Call, job: Job) -> Markup | None:
    return element("rdv:RegistrantData", rendezvous.data(job)) if rendezvous.complete(job) else None


def completed(_call: Call, job: Job) -> Markup:
    return element("rdv:RendezvousCompleted", rendezvous.complete(job))


OPERATIONS = {"rdv:registerInput": register}
