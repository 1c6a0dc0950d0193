"""Follows queued jobs: their records say when something has happened, and one status command confirms it for all."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from wsgram.model.faults import JobFault
from wsgram_service.agent.protocol import Phase
from wsgram_service.managers import records, verdict
from wsgram_service.managers.base import CommandError, Row, Stage
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.pace import Pace
from wsgram_service.managers.records import Records
from wsgram_service.managers.script import streams
from wsgram_service.managers.tracked import Tracked

#: Between looks at the spool: while jobs come and go, and after so long without news.
_BUSY_SECONDS, _QUIET_SECONDS, _QUIET_AFTER_SECONDS = 0.1, 0.4, 30.0
#: A scheduler needs a moment to learn that a script has exited.
_CONFIRM_SECONDS = 0.3
log = logging.getLogger(__name__)


class Poller:
    def __init__(
        self, commands: Commands, jobs: Mapping[str, Tracked], withdraw: Callable[[Tracked, JobFault], None]
    ) -> None:
        self._commands = commands
        self._jobs = jobs
        self._withdraw = withdraw
        self.pace = Pace(lambda: commands.settings)
        self._spools: set[Path] = set()
        self._last_news = 0.0
        self._unknown_words: set[str] = set()

    def expect_news(self, job: Tracked) -> None:
        self._spools.add(job.folder.parent)
        self._last_news = time.monotonic()

    async def watch(self) -> None:
        """Look at the spool for as long as there are jobs."""
        while self._jobs:
            for spool in tuple(self._spools):
                names = await asyncio.to_thread(records.take_news, spool, self._jobs)
                if news := [self._jobs[name] for name in names if name in self._jobs]:
                    self._last_news = time.monotonic()
                    await self.look(news)
            quiet = time.monotonic() - self._last_news > _QUIET_AFTER_SECONDS
            await asyncio.sleep(_QUIET_SECONDS if quiet else _BUSY_SECONDS)
            if not self._jobs:
                for spool in tuple(self._spools):
                    await asyncio.to_thread(records.close_news, spool)

    async def look(self, jobs: Sequence[Tracked]) -> None:
        for job, found in (await _read(jobs)).items():
            job.observe(found)
            # An exit record is never enough: the scheduler may have cancelled a program that then exited with 0.
            if found.sizes_after or found.stopped_by or "again" in found.names:
                self.pace.within(0)

    async def poll(self) -> None:
        """Ask the scheduler, at its pace, for ever."""
        while True:
            await self.pace.wait()
            jobs = {job: job.native_id for job in self._jobs.values() if job.native_id}
            if not jobs:
                self.pace.rest()
                continue
            self.pace.take()
            try:
                await self._poll(jobs)
            except CommandError as error:
                log.warning("%s does not answer, so its jobs keep their states: %s", self._commands.name, error)
                await self.look([job for job in jobs if job.report.phase is Phase.QUEUED and not job.report.held])
            except Exception:
                log.exception("polling %s", self._commands.name)

    async def _poll(self, ids: Mapping[Tracked, str]) -> None:
        began = time.monotonic()
        listed = {row.id: row for row in await self._commands.manager.status(list(ids.values()))}
        rows = {job: row for job, native_id in ids.items() if (row := listed.get(native_id)) and job.owns(row)}
        # Records are read after the scheduler has spoken, so those of a job that is over are complete.
        found = await _read(job for job in ids if job not in rows or rows[job].stage not in (Stage.WAITING, Stage.HELD))
        over = {}
        for job, native_id in ids.items():
            row = rows.get(job)
            if job in found and (job.report.phase is not Phase.QUEUED or began >= job.fresh_after):
                job.observe(found[job])
            if job.ended or job.native_id != native_id:
                continue
            if row and row.stage is not Stage.ENDED:
                job.over_at, job.last_row, job.verified = None, None, True
                self._follow(job, row, found.get(job), began)
            else:
                job.over_at, job.last_row = job.over_at or began, row or job.last_row
                job.verified = job.verified and native_id not in listed
                over[job] = found[job]
        await self._ask_history([job for job in over if self._needs_history(job, over[job])])
        for job, its_records in over.items():
            await self._conclude(job, its_records)

    def _follow(self, job: Tracked, row: Row, found: Records | None, began: float) -> None:
        """For a job that the scheduler has not finished with."""
        name = self._commands.name
        if job.withdrawn:
            if row.stage is not Stage.ENDING:
                self._withdraw(job, job.withdrawn)
            self.pace.within(_CONFIRM_SECONDS)
        elif row.stage is Stage.UNKNOWN:
            if row.word not in self._unknown_words:
                self._unknown_words.add(row.word)
                log.warning("%s reports the unknown state %r for job %s, which keeps its state", name, row.word, row.id)
        elif row.stage is Stage.STUCK:
            self._withdraw(job, verdict.scheduler_fault(row, name))
        elif found and job.recorded_at is not None:
            self._await_end(job, found, began - job.recorded_at)
        elif row.stage is Stage.ENDING or began < job.fresh_after:
            self.pace.within(self._commands.settings.min_poll_seconds)
        elif row.stage in (Stage.WAITING, Stage.HELD):
            if job.report.started and not job.description.rerun:
                self._withdraw(job, verdict.requeued(name))
            else:
                job.stopped, job.recorded_at = False, None
                job.update(phase=Phase.QUEUED, held=row.stage is Stage.HELD, reason=row.reason)
        elif not job.report.started:
            # Where one command both holds and suspends, a hold can hit a job that has just been dispatched.
            job.update(held=row.stage is Stage.SUSPENDED, reason="starting")
        elif row.stage is Stage.SUSPENDED:
            job.stopped = False
            job.update(phase=Phase.SUSPENDED)
        elif job.report.phase is Phase.SUSPENDED and not job.stopped:
            job.update(phase=Phase.RUNNING)

    def _await_end(self, job: Tracked, found: Records, waited: float) -> None:
        """The script has exited. A node that hangs in its epilogue must not keep a plain exit code from us."""
        if waited > self._commands.settings.late_file_seconds:
            result = verdict.judge(job.description, found, None, self._commands.name)
            if result.exit_code is not None:
                job.end(exit_code=result.exit_code, usage=verdict.usage(found, None), **job.progress(found))
                return
        self.pace.within(max(_CONFIRM_SECONDS, waited * 2))

    def _needs_history(self, job: Tracked, found: Records) -> bool:
        if job.last_row or job.withdrawn:
            return False
        return verdict.judge(job.description, found, None, self._commands.name).exit_code is None

    async def _ask_history(self, jobs: Sequence[Tracked]) -> None:
        by_id = {job.native_id: job for job in jobs if job.native_id}
        if not by_id:
            return
        since = min((job.ticket.since for job in jobs if job.ticket), default=0.0)
        try:
            rows = await self._commands.manager.history(list(by_id), since)
        except CommandError as error:
            log.info("%s has no accounting to offer: %s", self._commands.name, error)
            return
        for row in rows:
            if (job := by_id.get(row.id)) and row.stage is Stage.ENDED and job.owns(row):
                job.last_row = row

    async def _conclude(self, job: Tracked, found: Records) -> None:
        settings = self._commands.settings
        if job.withdrawn:
            result = verdict.Verdict(fault=job.withdrawn)
        else:
            result = verdict.judge(job.description, found, job.last_row, self._commands.name)
        paths = streams(job.description, job.folder)
        late = not result.sure or await asyncio.to_thread(records.output_is_late, paths, found.sizes_after, job.folder)
        if late and not job.withdrawn and time.monotonic() - (job.over_at or 0) < settings.late_file_seconds:
            self.pace.within(settings.min_poll_seconds)
            return
        if found.native_id is None:
            await asyncio.to_thread(records.seal, job.folder)
        await asyncio.to_thread(records.drop_news, job.folder)
        usage = verdict.usage(found, job.last_row)
        job.end(exit_code=result.exit_code, fault=result.fault, usage=usage, **job.progress(found))


async def _read(jobs: Iterable[Tracked]) -> dict[Tracked, Records]:
    wanted = list(jobs)
    return await asyncio.to_thread(lambda: {job: records.read(job.folder) for job in wanted})
