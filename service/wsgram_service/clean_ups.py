"""Removes what destroyed jobs have left: their spool folders, and their sub-jobs at other services."""

import logging
from dataclasses import dataclass, field

from wsgram.backoff import Backoff
from wsgram.model.errors import UnavailableFault
from wsgram_service.agents.accounts import Agents
from wsgram_service.federation.sub_jobs import Remotes
from wsgram_service.loop import gathered, sleep, spawn
from wsgram_service.store import jobs as rows
from wsgram_service.store.database import Database
from wsgram_service.tasks.messages import Remove

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.05
_LONGEST_RETRY = 3600.0


@dataclass(slots=True)
class _Account:
    working: bool = False
    again: bool = False  # more has come meanwhile
    #: The jobs whose folders are still there. They are tried again after a pause, and hold up no others meanwhile.
    stuck: set[str] = field(default_factory=set)
    pauses: Backoff = field(default_factory=lambda: Backoff(1.0, _LONGEST_RETRY, 1.5))
    problem: str | None = None


class Removal:
    def __init__(self, database: Database, agents: Agents, remotes: Remotes) -> None:
        self._database = database
        self._agents = agents
        self._remotes = remotes
        self._accounts: dict[str, _Account] = {}

    def soon(self, name: str) -> None:
        account = self._accounts.setdefault(name, _Account())
        account.again = True
        if not account.working:
            account.working = True
            spawn(self._work(name, account))

    async def _work(self, name: str, account: _Account) -> None:
        try:
            while account.again:
                await sleep(_GATHER_SECONDS)
                account.again = False
                if pending := await self._database.read(rows.pending_clean_ups, name, frozenset(account.stuck)):
                    account.again = True
                    await self._remove(name, account, pending)
            if not account.stuck:
                del self._accounts[name]
        finally:
            account.working = False

    async def _remove(self, name: str, account: _Account, pending: list[rows.PendingCleanUp]) -> None:
        left = await self._clear_spool(name, account, [each.job for each in pending if not each.remote])
        if left and not account.stuck:
            spawn(self._retry(name, account))
        account.stuck.update(left)
        await gathered(self._remotes.destroy(each) for each in pending if each.remote)
        await self._database.write(rows.forget_clean_ups, [each.job for each in pending if each.job not in left])

    async def _clear_spool(self, name: str, account: _Account, jobs: list[str]) -> set[str]:
        """Gives the jobs whose folders may still be there."""
        if not jobs:
            return set()
        try:
            error = (await self._agents.link(name).ask(lambda number: Remove(number, tuple(jobs)))).error
        except UnavailableFault:
            return set(jobs)
        if error and not account.problem:
            log.warning("the spool of %s was not wholly cleared, and will be tried again: %.1000r", name, error)
            account.problem = error
        if not error or len(jobs) == 1:
            return set(jobs if error else ())
        half = len(jobs) // 2
        return await self._clear_spool(name, account, jobs[:half]) | await self._clear_spool(name, account, jobs[half:])

    async def _retry(self, name: str, account: _Account) -> None:
        await sleep(account.pauses.next())
        account.stuck.clear()
        self.soon(name)
