"""All the processes of a job, for ending, stopping and measuring them. A plain job never needs this."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Iterable
from functools import partial

from wsgram.backoff import Backoff
from wsgram_service.fork import processes
from wsgram_service.fork.processes import Process
from wsgram_service.runtime import threads

_log = logging.getLogger(__name__)
KILL_SECONDS = 5.0
_FIRST_LOOK_SECONDS = 0.002
_MAX_LOOK_SECONDS = 0.2
_STOP_ROUNDS = 20

Members = dict[Process, int]  # with their ranks


class Scanner:
    """One pass over /proc, off the loop, serves every job that has asked since the one before began."""

    def __init__(self) -> None:
        self.seconds = 0.0  # how long the last pass took
        self._asking: list[tuple[ProcessTree, asyncio.Future[Members]]] = []
        self._worker: asyncio.Task[None] | None = None

    async def members(self, tree: "ProcessTree") -> Members:
        answer: asyncio.Future[Members] = asyncio.get_running_loop().create_future()
        self._asking.append((tree, answer))
        if not self._worker or self._worker.done():
            self._worker = asyncio.create_task(self._work())
        return await answer

    async def _work(self) -> None:
        while self._asking:
            asking, self._asking = self._asking, []
            known = {process: tree.mark + rank for tree, _ in asking for process, rank in tree.known.items()}
            began = time.monotonic()
            try:
                marks = [tree.mark for tree, _ in asking]
                found = await threads.run(partial(processes.census, marks, known))
            except (OSError, MemoryError) as error:  # no descriptor or memory to spare at present
                _log.warning("cannot list processes: %s", error)
                self._asking += asking
                await asyncio.sleep(_MAX_LOOK_SECONDS)
                continue
            except Exception as error:
                for _, answer in asking:
                    if not answer.done():
                        answer.set_exception(error)
                continue
            self.seconds = time.monotonic() - began
            for tree, answer in asking:
                if not answer.done():
                    answer.set_result(found[tree.mark])


class ProcessTree:
    def __init__(self, scanner: Scanner, mark: int, leaders: Iterable[tuple[int, int]] = ()) -> None:
        self.mark = mark
        #: The ranks of the processes that are known to be the job's, by pid and start time.
        self.known = {leader: rank for rank, leader in enumerate(leaders)}
        self._scanner = scanner

    async def members(self) -> Members:
        before = set(self.known)
        found = await self._scanner.members(self)
        started_since = {process: rank for process, rank in self.known.items() if process not in before}
        self.known = started_since | {(process.pid, process.start): rank for process, rank in found.items()}
        return found

    async def send(self, number: int) -> None:
        processes.send(await self.members(), number)

    async def stop(self) -> None:
        """A process can start a new group before it is stopped, so look until there is no new one."""
        stopped: set[int] = set()
        for _ in range(_STOP_ROUNDS):
            fresh = [process for process in await self.members() if process.pid not in stopped]
            if not fresh:
                return
            processes.send(fresh, signal.SIGSTOP)
            stopped.update(process.pid for process in fresh)

    async def end(
        self,
        term_after: float = 0.0,
        grace: float = KILL_SECONDS,
        among: Callable[[Process], bool] = lambda _: True,
    ) -> None:
        """Returns once all that the account may signal are dead. What a handler of TERM starts may run until KILL."""
        began = time.monotonic()
        backoff = Backoff(_FIRST_LOOK_SECONDS, _MAX_LOOK_SECONDS)
        warned: float | None = None
        empty = 0
        # A pass misses the child of a process that forks and exits while it runs, so one empty pass is not proof.
        while empty < 2:
            left = [process for process in await self.members() if among(process) and processes.within_reach(process)]
            empty = 0 if left else empty + 1
            if not left:
                continue
            # The grace counts from the TERM, however late the agent got round to that.
            if not grace or (warned and time.monotonic() - warned >= grace):
                processes.send(left, signal.SIGKILL)
            elif not warned and time.monotonic() - began >= term_after:
                # Parents first: one that saw its child die could otherwise go on to its next command.
                left.sort(key=lambda process: (process.start, process.pid))
                processes.send(left, signal.SIGTERM, signal.SIGCONT)
                warned = time.monotonic()
                backoff.reset()
            await asyncio.sleep(backoff.next())
