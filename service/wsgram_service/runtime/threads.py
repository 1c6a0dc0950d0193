"""Threads for calls that can block. None waits behind one that hangs, and an idle one gives its process slot back."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

_IDLE_SECONDS = 1.0
_T = TypeVar("_T")
_calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
_idle = threading.Semaphore(0)


class Pool(ThreadPoolExecutor):
    """A bounded one for `asyncio.to_thread`, which likewise does without a thread that cannot be started."""

    def submit(self, fn: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        future: Future[_T] = Future()
        taken = threading.Lock()

        def call_once() -> None:
            if taken.acquire(blocking=False) and future.set_running_or_notify_cancel():
                _settle(future, partial(fn, *args, **kwargs), lambda: None)

        try:
            super().submit(call_once)
        except RuntimeError:  # the call may have been queued all the same
            call_once()
        return future


def submit(call: Callable[[], _T]) -> Future[_T]:
    """If no thread can be started, as under a low `ulimit -u`, the caller's own makes the call."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()
    if not _idle.acquire(blocking=False):
        try:
            threading.Thread(target=_serve, daemon=True).start()
        except RuntimeError:
            _settle(future, call, lambda: None)
            return future
    _calls.put((future, call))
    return future


async def run(call: Callable[[], _T]) -> _T:
    return await asyncio.wrap_future(submit(call))


def _serve() -> None:
    while True:
        try:
            _settle(*_calls.get(timeout=_IDLE_SECONDS), _idle.release)
        except queue.Empty:
            if _idle.acquire(blocking=False):
                return


def _settle(future: Future[_T], call: Callable[[], _T], before_answer: Callable[[], None]) -> None:
    try:
        result = call()
    except Exception as error:
        before_answer()
        future.set_exception(error)
    else:
        before_answer()
        future.set_result(result)
