"""Starts or skips the jobs that wait for others. Its cost is linear in the number of dependencies."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from wsgram_service.engine.events import NeedsDecided
from wsgram_service.engine.job import JobRecord, Need
from wsgram_service.engine.needs import Outcome, broken_at_last, broken_by
from wsgram_service.jobs.table import Batch, JobTable
from wsgram_service.loop import spawn
from wsgram_service.store import jobs as rows
from wsgram_service.store.database import Database


@dataclass(slots=True)
class _Waiter:
    open: dict[str, list[Need]] = field(default_factory=dict)  # by the job that has yet to end
    outcomes: dict[str, Outcome] = field(default_factory=dict)


class Dependencies:
    """Keeps nothing that is not in the store, so `recover` can always start again from there."""

    def __init__(self, table: JobTable, database: Database) -> None:
        self._table = table
        self._database = database
        self._waiters: dict[str, _Waiter] = {}
        self._awaited: dict[str, dict[str, None]] = {}

    def recover(self) -> None:
        self._waiters.clear()
        self._awaited.clear()
        self._track(self._table.live.values())

    def on_commit(self, batch: Batch) -> None:
        for job in batch.jobs.values():
            if not job.needs and job.id in self._waiters:
                self._drop(job.id)
        # Only now, since a job and those that wait for it can end in one commit.
        for job in batch.jobs.values():
            if job.state.final and job.id in self._awaited:
                self._ended(job.id, Outcome(job.state, job.exit_code))
        self._track(batch.jobs[job_id] for job_id in batch.new)

    def _track(self, jobs: Iterable[JobRecord]) -> None:
        past: dict[str, dict[str, None]] = {}  # by owner
        for job in jobs:
            for need in job.needs:
                waiter = self._waiters.setdefault(job.id, _Waiter())
                for other in need.jobs:
                    waiter.open.setdefault(other, []).append(need)
                    self._awaited.setdefault(other, {})[job.id] = None
                    if other not in self._table.live or self._table.live[other].state.final:
                        past.setdefault(job.owner, {})[other] = None
        for owner, ids in past.items():
            spawn(self._look_up(owner, list(ids)))

    async def _look_up(self, owner: str, ids: list[str]) -> None:
        outcomes = await self._database.read(rows.outcomes, owner, ids)
        for job_id in ids:
            self._ended(job_id, outcomes.get(job_id, Outcome(None)))

    def _ended(self, ended: str, outcome: Outcome) -> None:
        for job_id in self._awaited.pop(ended, ()):
            waiter, job = self._waiters[job_id], self._table.live[job_id]
            waiter.outcomes[ended] = outcome
            verdicts = [(need, broken_by(need, outcome)) for need in waiter.open.pop(ended)]
            if not waiter.open:
                verdicts += [(need, broken_at_last(need, waiter.outcomes)) for need in job.needs]
            need, unmet = next((verdict for verdict in verdicts if verdict[1]), (None, None))
            if need or not waiter.open:
                self._drop(job_id)
                self._table.apply(job, NeedsDecided(unmet, excused=bool(need and need.siblings and outcome.state)))

    def _drop(self, job_id: str) -> None:
        for other in self._waiters.pop(job_id).open:
            self._awaited[other].pop(job_id)
            if not self._awaited[other]:
                del self._awaited[other]
