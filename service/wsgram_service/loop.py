"""The reactor, and the few ways in which the service's coroutines use it."""

import logging
import threading
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar, cast

from twisted.internet import reactor as _reactor
from twisted.internet.defer import Deferred
from twisted.internet.posixbase import PosixReactorBase
from twisted.internet.threads import deferToThread

from wsgram.model.errors import UnavailableFault

T = TypeVar("T")
log = logging.getLogger(__name__)
reactor = cast(PosixReactorBase, _reactor)


def spawn(work: Coroutine[Any, Any, Any]) -> None:
    """Run `work` in the background. A failing store is logged where it fails, and recovery takes the work up again."""

    async def logged() -> None:
        try:
            await work
        except UnavailableFault:
            pass
        except Exception:
            log.exception("a background task went wrong")

    Deferred.fromCoroutine(logged())


def in_thread(function: Callable[..., T], *arguments: Any) -> Deferred[T]:
    return cast(Deferred[T], deferToThread(function, *arguments))


def in_own_thread(function: Callable[..., T], *arguments: Any) -> Deferred[T]:
    """For a call that waits on the network. It has a thread to itself, so one that hangs delays no other."""
    done: Deferred[T] = Deferred()

    def settle(method: Callable[[Any], None], value: Any) -> None:
        if not done.called:
            method(value)

    def run() -> None:
        try:
            reactor.callFromThread(settle, done.callback, function(*arguments))
        except Exception as error:
            reactor.callFromThread(settle, done.errback, error)

    threading.Thread(target=run, daemon=True).start()
    return done


def sleep(seconds: float) -> Deferred[None]:
    return Alarm(seconds).rung


class Alarm:
    """`rung` fires after `seconds`, or sooner if `ring` is called."""

    __slots__ = ("_timer", "rung")

    def __init__(self, seconds: float) -> None:
        self.rung: Deferred[None] = Deferred()
        self._timer = reactor.callLater(seconds, self.ring)

    def reset(self, seconds: float) -> None:
        self._timer.reset(seconds)

    def ring(self) -> None:
        if self._timer.active():
            self._timer.cancel()
        if not self.rung.called:
            self.rung.callback(None)


class Occasion:
    """Something that any number of coroutines can await, before or after it has happened or failed."""

    __slots__ = ("_error", "_over", "_waiting")

    def __init__(self) -> None:
        self._waiting: list[Deferred[None]] = []
        self._over = False
        self._error: Exception | None = None

    async def wait(self) -> None:
        if not self._over:
            self._waiting.append(Deferred())
            await self._waiting[-1]
        if self._error:
            # A copy, so that tracebacks do not pile up on one exception.
            raise type(self._error)(*self._error.args)

    def happen(self, error: Exception | None = None) -> None:
        self._over, self._error = True, error
        waiting, self._waiting = self._waiting, []
        for waiter in waiting:
            waiter.callback(None)


async def gathered(works: Iterable[Coroutine[Any, Any, T]], at_once: int = 64) -> list[T]:
    """The results of all, in any order. After an exception the rest are still done, and then it is raised."""
    results: list[T] = []
    errors: list[Exception] = []
    remaining = iter(works)

    async def worker() -> None:
        for work in remaining:
            try:
                results.append(await work)
            except Exception as error:
                errors.append(error)

    for running in [Deferred.fromCoroutine(worker()) for _ in range(at_once)]:
        await running
    if errors:
        raise errors[0]
    return results
