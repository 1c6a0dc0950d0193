"""Jobs that cannot be submitted yet, because the scheduler's queue or a disk is full."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass, field

from wsgram.model.description import JobDescription
from wsgram_service.managers.batch_job import BatchJob
from wsgram_service.managers.commands import Commands


@dataclass(frozen=True, slots=True)
class Obstacle:
    reason: str
    counts_tasks: bool = False  # a smaller array may get past it


@dataclass(slots=True)
class _Line:
    obstacle: Obstacle
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    members: int = 0


class Backlog:
    """Jobs that ask for the same stand in one line, and only its first is tried. Others may meet no limit."""

    def __init__(self, commands: Commands, attempt: Callable[[Sequence[BatchJob]], Awaitable[Obstacle | None]]) -> None:
        self._commands = commands
        self._attempt = attempt
        self._lines: dict[Hashable, _Line] = {}

    def ahead_of(self, job: BatchJob) -> Obstacle | None:
        """What holds up the jobs like this one."""
        line = self._lines.get(_request(job.description))
        return line.obstacle if line else None

    async def submit(self, jobs: Sequence[BatchJob], obstacle: Obstacle) -> None:
        """Returns once each job of one array is in the scheduler, or has ended."""
        key = _request(jobs[0].description)
        line = self._lines.setdefault(key, _Line(obstacle))
        line.members += 1
        _explain(jobs, obstacle)
        try:
            async with line.turn:
                await self._persist(jobs, line)
        finally:
            line.members -= 1
            if not line.members:
                del self._lines[key]

    async def _persist(self, jobs: Sequence[BatchJob], line: _Line) -> None:
        size, backoff = len(jobs), self._commands.backoff()
        while jobs := [job for job in jobs if not job.placed.is_set()]:
            size = min(size, len(jobs))
            obstacle = await self._attempt(jobs[:size])
            if not obstacle:
                size *= 2
                backoff.reset()
            elif obstacle.counts_tasks and size > 1:
                size //= 2  # an array above the limit would never go in
            else:
                line.obstacle = obstacle
                _explain(jobs, obstacle)
                await asyncio.sleep(backoff.next())


def _request(job: JobDescription) -> Hashable:
    size = (job.count, job.cpus_per_process, job.host_count, job.gpus, job.max_memory_mb, job.min_memory_mb)
    return job.queue, job.project, tuple(job.native), job.wall_seconds, size


def _explain(jobs: Sequence[BatchJob], obstacle: Obstacle) -> None:
    for job in jobs:
        if not job.placed.is_set() and job.report.reason != obstacle.reason:
            job.update(held=job.description.queue_hold, reason=obstacle.reason)
