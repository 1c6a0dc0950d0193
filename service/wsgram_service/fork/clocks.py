"""The two kinds of time that bound a job: how long its processes have run, and what the calendar says."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime

_CHECK_SECONDS = 1.0
_LEAST_JUMP_SECONDS = 0.5
_FOREVER = 10**10


class Stopwatch:
    """Monotonic time, less the time that the job has spent suspended."""

    def __init__(self) -> None:
        self._paused_at: float | None = None
        self._skipped = 0.0

    @property
    def paused(self) -> bool:
        return self._paused_at is not None

    def at(self, moment: float) -> float:
        """Its reading at a monotonic time; too low for one before the last pause ended."""
        return min(moment, self._paused_at or moment) - self._skipped

    def now(self) -> float:
        return self.at(time.monotonic())

    def pause(self) -> None:
        self._paused_at = self._paused_at or time.monotonic()

    def resume(self) -> None:
        if self._paused_at is not None:
            self._skipped += time.monotonic() - self._paused_at
            self._paused_at = None


class Calendar:
    """Timers for dates. The loop's own stand still while the machine sleeps, and ignore a change of the clock."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._timers: dict[object, tuple[asyncio.TimerHandle, datetime, Callable[[], None]]] = {}
        self._offset = 0.0
        self._check: asyncio.TimerHandle | None = None

    def set(self, key: object, moment: datetime, action: Callable[[], None]) -> None:
        self.cancel(key)
        if not self._check:
            self._offset = _offset()
            self._check = self._loop.call_later(_CHECK_SECONDS, self._look_for_jump)
        timer = self._loop.call_later(min(moment.timestamp() - time.time(), _FOREVER), self._ring, key)
        self._timers[key] = timer, moment, action

    def cancel(self, key: object) -> None:
        if found := self._timers.pop(key, None):
            found[0].cancel()

    def _ring(self, key: object) -> None:
        _, moment, action = self._timers.pop(key)
        if has_come(moment):
            action()
        else:
            self.set(key, moment, action)

    def _look_for_jump(self) -> None:
        self._check = self._loop.call_later(_CHECK_SECONDS, self._look_for_jump) if self._timers else None
        if abs(_offset() - self._offset) > _LEAST_JUMP_SECONDS:
            self._offset = _offset()
            for key, (_, moment, action) in list(self._timers.items()):
                self.set(key, moment, action)


def has_come(moment: datetime, by: float | None = None) -> bool:
    """`by` is a monotonic time, in place of the present."""
    return moment.timestamp() <= (time.time() if by is None else by + _offset())


def _offset() -> float:
    return time.time() - time.monotonic()
