"""When to ask the scheduler next."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from wsgram.backoff import Backoff
from wsgram_service.tasks.messages import ManagerSettings

#: How many polls may follow each other closely, after a quiet spell.
BURST = 3
_SLOWDOWN = 1.5


class Pace:
    """Polls slow down while nothing happens. However they are hurried, they average one in `min_poll_seconds`."""

    def __init__(self, settings: Callable[[], ManagerSettings], clock: Callable[[], float] = time.monotonic) -> None:
        self._settings = settings
        self._clock = clock
        self._backoff: Backoff | None = None
        self._due = self._budget_until = float("-inf")
        self._woken = asyncio.Event()

    @property
    def delay(self) -> float:
        allowed = self._budget_until - (BURST - 1) * self._settings().min_poll_seconds
        return max(0.0, max(self._due, allowed) - self._clock())

    def within(self, seconds: float) -> None:
        """Something has happened: poll in at most this long if the rate allows, and often after that."""
        self._backoff = None
        self._due = min(self._due, self._clock() + min(seconds, self._settings().min_poll_seconds))
        self._woken.set()

    def rest(self) -> None:
        """There is nothing to ask about."""
        self._due = float("inf")

    def take(self) -> None:
        """Count a poll that begins now."""
        settings, now = self._settings(), self._clock()
        self._budget_until = max(self._budget_until, now) + settings.min_poll_seconds
        self._backoff = self._backoff or Backoff(settings.min_poll_seconds, settings.max_poll_seconds, _SLOWDOWN)
        self._due = now + max(settings.min_poll_seconds, min(self._backoff.next(), settings.max_poll_seconds))

    async def wait(self) -> None:
        while delay := self.delay:
            self._woken.clear()
            with contextlib.suppress(TimeoutError):
                # In Python 3.11, wait_for can swallow the cancel that ends the agent.
                async with asyncio.timeout(min(delay, 3600)):
                    await self._woken.wait()
