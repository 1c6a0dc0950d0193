"""An agent that has a shell's hard limits makes way for a new one, at a moment when its end costs nothing."""

import asyncio
import logging
import math
import os
import time

from wsgram.transport import inheritance
from wsgram_service.agent.ledger import FORK, Entry, Ledger
from wsgram_service.tasks.messages import Phase, Step

_log = logging.getLogger(__name__)


class Retirement:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._loop = asyncio.get_running_loop()
        self._asked = False
        # The kernel would kill it at a hard limit on CPU time, and its jobs would be lost. A new one starts from 0.
        self._cpu_seconds = (inheritance.restraints().limits["cpu"][1] + time.process_time()) / 2
        self._flushed = ledger.on_flush
        ledger.on_flush = self._on_flush

    def ask(self) -> None:
        """Exit now if that is harmless, or else as soon as it is."""
        self._asked = True
        self._exit_if_harmless()

    def _on_flush(self) -> None:
        self._flushed()
        if self._asked or (self._cpu_seconds < math.inf and time.process_time() > self._cpu_seconds):
            self._loop.call_soon(self._exit_if_harmless)

    def _exit_if_harmless(self) -> None:
        if self._ledger.error or not all(map(_outlives_the_agent, self._ledger.entries.values())):
            return
        self._ledger.sync()
        if not self._ledger.error:
            _log.info("exiting: a new agent takes over, because of the limits that this one inherited")
            os._exit(0)  # at once, before the loop can begin anything


def _outlives_the_agent(entry: Entry) -> bool:
    if entry.task is None:
        return True
    if entry.step is not Step.RUN or entry.report is None or entry.cancelled:
        return False
    if entry.task.manager == FORK:
        return entry.report.phase is Phase.QUEUED and not entry.facts
    return entry.report.native_id is not None
