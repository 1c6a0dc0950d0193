"""Answers to Read."""

import asyncio
import base64
import contextlib
import time
from collections.abc import Callable

from wsgram.backoff import Backoff
from wsgram_service.agent.link import Link
from wsgram_service.agent.spool import Spool, is_job_id
from wsgram_service.runtime import threads
from wsgram_service.runtime.stream_file import TAIL_BYTES, explained
from wsgram_service.tasks.messages import MAX_READ, Read, Reply
from wsgram_service.tasks.runner import RefusedError

# A compute node's writes raise no event on this host, so a file is looked at for as long as a reader waits.
_FIRST_LOOK_SECONDS = 0.005
_MAX_LOOK_SECONDS = 0.25
_LOOKS_PER_SECOND = 200  # for all readers together
_READS_AT_ONCE = 4
_TAILS = 4096


class Readers:
    def __init__(self, running: Callable[[str], bool]) -> None:
        self._running = running
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._turn = asyncio.Semaphore(_READS_AT_ONCE)
        #: The last bytes of recent answers, by job, stream and the offset that a reader will ask for next.
        self._tails: dict[tuple[str, str, int], bytes] = {}

    def run_ended(self, job: str) -> None:
        for ended in self._waiting.get(job, ()):
            ended.set()

    async def answer(self, link: Link, spool: Spool, read: Read) -> None:
        if not is_job_id(read.job) or read.stream not in ("stdout", "stderr"):
            raise RefusedError(f"there is no stream {read.stream!r:.50} of a job {read.job!r:.250}")
        if min(read.offset, read.limit, read.output.start) < 0:
            raise RefusedError("the offset and the limit of a read cannot be negative")
        deadline = time.monotonic() + (read.wait_seconds if read.limit else 0)
        pauses = Backoff(_FIRST_LOOK_SECONDS, read.wait_seconds, 1.5)
        ended = asyncio.Event()
        self._waiting.setdefault(read.job, set()).add(ended)
        try:
            while True:
                # Bytes are read only when the service can take them, so that a slow one costs no memory here.
                async with self._turn:
                    await link.writable.wait()
                    running = self._running(read.job)
                    data = await self._look(spool, read, running)
                    left = deadline - time.monotonic()
                    if data or not running or not left > 0:
                        link.send(Reply(read.request, data=base64.b64encode(data).decode()))
                        return
                longest = max(_MAX_LOOK_SECONDS, len(self._waiting) / _LOOKS_PER_SECOND)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(pauses.next(), longest, left)):
                        await ended.wait()
        finally:
            self._waiting[read.job].discard(ended)
            if not self._waiting[read.job]:
                del self._waiting[read.job]

    async def _look(self, spool: Spool, read: Read, running: bool) -> bytes:
        limit = min(read.limit, MAX_READ)
        tail = self._tails.get((read.job, read.stream, read.offset), b"")
        try:
            data = await threads.run(lambda: spool.read(read.job, read.stream, read.output, read.offset, limit, tail))
        except (OSError, ValueError, OverflowError) as error:
            # A compute node's new file can be late. One who waits for it is told at the job's end if it never came.
            if running and read.wait_seconds and not read.offset and isinstance(error, FileNotFoundError):
                return b""
            raise RefusedError(f"{read.output.path:.4096}: {explained(error)}") from None
        if tail := (tail + data[-TAIL_BYTES:])[-TAIL_BYTES:]:
            key = read.job, read.stream, read.offset + len(data)
            self._tails.pop(key, None)  # so that it becomes the newest
            self._tails[key] = tail
            if len(self._tails) > _TAILS:
                del self._tails[next(iter(self._tails))]
        return data
