"""A job as a rendezvous: its processes, or its sub-jobs, each leave a datum, and then all read them."""

from wsgram.model.errors import CapacityReachedFault, InvalidRequestFault, RankTakenFault
from wsgram_service.engine.events import Moment, Registered
from wsgram_service.engine.job import JobRecord

ANY_RANK = -1


def complete(job: JobRecord) -> bool:
    return len(job.registrants) == job.capacity


def data(job: JobRecord) -> bytes:
    """The number of registrants, a blank, and their data in rank order."""
    return f"{job.capacity} {''.join(datum for _, datum in sorted(job.registrants))}".encode("latin-1")


def rank_for(job: JobRecord, asked: int) -> int:
    taken = {rank for rank, _ in job.registrants}
    if asked != ANY_RANK and not 0 <= asked < job.capacity:
        raise InvalidRequestFault(f"rank {asked} is out of range: use 0 to {job.capacity - 1}, or -1 for any")
    if complete(job):
        raise CapacityReachedFault(f"all {job.capacity} ranks of job {job.id} are taken")
    if asked in taken:
        raise RankTakenFault(f"rank {asked} of job {job.id} is taken")
    if asked != ANY_RANK:
        return asked
    return len(taken) if len(taken) not in taken else next(rank for rank in range(job.capacity) if rank not in taken)


def registered(job: JobRecord, event: Registered, _at: Moment) -> JobRecord:
    return job._replace(registrants=(*job.registrants, (event.rank, event.datum.decode("latin-1"))))
