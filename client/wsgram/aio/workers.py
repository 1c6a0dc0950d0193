"""The threads in which an `AsyncClient` makes its blocking calls."""

import asyncio
import concurrent.futures
import contextlib
import contextvars
import inspect
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

from wsgram.transport.connections import ClientClosedError, Connections, interruption

T = TypeVar("T")
_THREADS = 16
#: How many of the threads can be in transfers of files, and how many in long reads of output. The rest stay free.
_LONG_CALLS = 4
#: How long a cancelled await stays for its interrupted call, which may be in a connect that nothing can cut short.
_PARTING_SECONDS = 5.0


class Workers:
    def __init__(self) -> None:
        self.connections: Connections | None = None
        self.transfers = asyncio.Semaphore(_LONG_CALLS)
        self.long_reads = asyncio.Semaphore(_LONG_CALLS)
        self.closed = False
        self._pool = concurrent.futures.ThreadPoolExecutor(_THREADS, "wsgram-async")

    def check_open(self) -> None:
        if self.closed:
            raise ClientClosedError("this client has been closed")

    def start(self, call: Callable[[], T], stop: threading.Event | None = None) -> concurrent.futures.Future[T]:
        self.check_open()
        context = contextvars.copy_context()  # for plugins that trace
        context.run(interruption.set, stop)
        return self._pool.submit(context.run, call)

    async def run(self, call: Callable[[], T], on_cancel: Callable[[], float] = float) -> T:
        """The result of `call`. If the await is cancelled, so are the call's requests, and its error's notes pass on.

        `on_cancel` gives the seconds for which the call may first go on.
        """
        stop = threading.Event()
        work = self.start(call, stop)
        done = asyncio.wrap_future(work)
        try:
            await asyncio.wait([done])
        except asyncio.CancelledError as cancelled:
            done.add_done_callback(lambda _: done.cancelled() or done.exception())  # nobody else will read it
            if not work.cancel():
                try:
                    await asyncio.wait([done], timeout=on_cancel())
                finally:
                    if self.connections:
                        self.connections.interrupt(stop)
                await asyncio.wait([done], timeout=_PARTING_SECONDS)
                for note in getattr(work.done() and work.exception(), "__notes__", ()):
                    cancelled.add_note(note)
            raise
        return work.result()

    async def each(self, items: Iterator[T], batch: int = 1) -> AsyncIterator[T]:
        while taken := await self.run(lambda: list(islice(items, batch))):
            for item in taken:
                yield item

    async def close(self) -> None:
        self.closed = True
        await asyncio.to_thread(self._pool.shutdown)


def in_loop(callback: Callable[..., object]) -> Callable[..., None]:
    """For a worker to call: it runs `callback`, plain or async, in the running loop, and raises what that raises."""
    loop, home = asyncio.get_running_loop(), threading.current_thread()

    async def run(*arguments: Any) -> None:
        if inspect.isawaitable(result := callback(*arguments)):
            await result

    def call(*arguments: Any) -> None:
        work, stop = asyncio.run_coroutine_threadsafe(run(*arguments), loop), interruption.get()
        if threading.current_thread() is home:  # a blocking call in the loop itself, which cannot wait for the loop
            return
        while not concurrent.futures.wait([work], 0.1).done:
            if work.cancelled() or loop.is_closed() or (stop and stop.is_set()):
                with contextlib.suppress(RuntimeError):
                    work.cancel()
                raise concurrent.futures.CancelledError
        work.result()

    return call
