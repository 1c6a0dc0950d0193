"""When to ask the scheduler next."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from wsgram_service.tasks.messages import ManagerSettings

#: How many polls may follow each other closely, after a quiet spell.
BURST = 3
_SLOWDOWN = 1.5


class Pace:
    """Polls slow down while nothing happens. However they are hurried, they average one in `min_poll_seconds`."""

    def __init__(self, settings: Callable[[], ManagerSettings], clock: Callable[[], float] = time.monotonic) -> None:
        self._settings = settings
        self._clock = clock
        self._interval = 0.0
        self._due = self._paid_until = float("-inf")
        self._woken = asyncio.Event()

    @property
    def delay(self) -> float:
        allowed = self._paid_until - (BURST - 1) * self._settings().min_poll_seconds
        return max(0.0, max(self._due, allowed) - self._clock())

    def within(self, seconds: float) -> None:
        """Something has happened: poll in at most this long if the rate allows, and often after that."""
        self._interval = 0.0
        self._due = min(self._due, self._clock() + min(seconds, self._settings().min_poll_seconds))
        self._woken.set()

    def rest(self) -> None:
        """There is nothing to ask about."""
        self._due = float("inf")

    def take(self) -> None:
        """Count a poll that begins now."""
        settings, now = self._settings(), self._clock()
        self._paid_until = max(self._paid_until, now) + settings.min_poll_seconds
        self._interval = max(settings.min_poll_seconds, min(self._interval * _SLOWDOWN, settings.max_poll_seconds))
        self._due = now + self._interval

    async def wait(self) -> None:
        while delay := self.delay:
            self._woken.clear()
            with contextlib.suppress(TimeoutError):
                # In Python 3.11, wait_for can swallow the cancel that ends the agent.
                async with asyncio.timeout(min(delay, 3600)):
                    await self._woken.wait()
