"""The process that does one staging step of one job. It leads a process group, which ends when its agent does."""

import contextlib
import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NoReturn

from wsgram.backoff import Backoff
from wsgram.model.faults import JobFault
from wsgram.model.plain import from_plain, to_plain
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer
from wsgram_service.staging import urls
from wsgram_service.staging.failure import StagingError, file_failure
from wsgram_service.staging.order import VERSION, Order
from wsgram_service.staging.spared_files import target
from wsgram_service.staging.transfer import Copy, delete

_ATTEMPTS = 5
_FIRST_WAIT_SECONDS = 0.5
_MAX_WAIT_SECONDS = 60.0
_MAX_CONCURRENCY = 8
_MAX_LISTED = 10


class _Line:
    """The socket to the agent."""

    def __init__(self) -> None:
        self._socket = socket.socket(fileno=os.dup(0))
        self._socket.set_inheritable(True)
        self._reader = self._socket.makefile("rb")
        self._turn, self._answered = threading.Lock(), threading.Semaphore(0)
        self.order = from_plain(Order, json.loads(self._reader.readline() or _end_group()))
        self.facts = dict(self.order.facts)
        threading.Thread(target=self._listen, daemon=True).start()

    def note(self, facts: dict[str, Any]) -> None:
        with self._turn:
            self.facts.update(facts)
            try:
                self._socket.sendall(json.dumps(facts).encode() + b"\n")
            except OSError:
                _end_group()
            self._answered.acquire()

    def _listen(self) -> None:
        with contextlib.suppress(OSError):
            while self._reader.readline():
                self._answered.release()
        _end_group()


def _end_group() -> NoReturn:
    os.killpg(os.getpid(), signal.SIGKILL)
    raise SystemExit(1)


class _Step:
    def __init__(self, line: _Line, request: Staging | CleanUp) -> None:
        self._line, self._order, self._request = line, line.order, request
        self._entries = urls.entries(request)
        self._faults: dict[int, JobFault] = {}

    def run(self) -> None:
        waiting = [index for index in range(len(self._entries)) if f"done.{index}" not in self._line.facts]
        limit = min(self._request.concurrency or 1, _MAX_CONCURRENCY)
        running: dict[Future[None], int] = {}
        with ThreadPoolExecutor(limit) as pool:
            for index in waiting:
                while len(running) == limit or any(self._depends(index, other) for other in running.values()):
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        del running[future]
                        future.result()
                running[pool.submit(self._do, index)] = index
        for future in running:
            future.result()
        if self._faults:
            self._fail()
        if self._order.staging and self._order.staging.all_or_none:
            self._line.note({"committed": True})
        self._each_copy(Copy.confirm)
        self._line.note({"finished": True})

    def tidy(self) -> None:
        """After a fault. What cannot be removed is added to it."""
        left = self._each_copy(Copy.sweep)
        left += self._each_copy(Copy.confirm if "committed" in self._line.facts else Copy.undo)
        if left:
            fault = from_plain(JobFault, self._line.facts["fault"])
            more = f"{fault.description}; not all that was copied could be removed: {urls.percent_escaped(left[0])}"
            self._line.note({"fault": to_plain(replace(fault, description=more))})

    def _each_copy(self, action: Callable[[Copy], None]) -> list[str]:
        causes = []
        for index, entry in reversed(list(enumerate(self._entries))):
            if isinstance(entry, Transfer) and (error := _tried(action, self._copy(index, entry))):
                causes.append(str(error))
        return causes

    def _copy(self, index: int, entry: Transfer) -> Copy:
        options = urls.options_of(self._request, entry)
        return Copy(self._order, index, entry, options, self._line.facts, self._line.note)

    def _depends(self, index: int, earlier: int) -> bool:
        """Whether the two could give another result side by side than in the order of the file."""
        (read, written), (other_read, other_written) = _places(self._entries[index]), _places(self._entries[earlier])
        pairs = ((written, other_written), (read, other_written), (written, other_read))
        return any(one.holds(other) or other.holds(one) for one, other in pairs)

    def _do(self, index: int) -> None:
        entry = self._entries[index]
        own = entry.max_attempts if isinstance(entry, Transfer) else None
        attempts = next(number for number in (own, self._request.max_attempts, _ATTEMPTS) if number is not None)
        attempt, backoff = 1, Backoff(_FIRST_WAIT_SECONDS, _MAX_WAIT_SECONDS)
        while error := _tried(self._attempt, index):
            if not error.passing or attempt >= attempts:
                cause = f"{error} (tried {attempt} times)" if attempt > 1 else str(error)
                self._faults[index] = urls.fault(self._order.element, entry, cause)
                staging = self._order.staging
                if staging and (staging.all_or_none or self._order.element == "fileStageIn"):
                    self._fail()
                return
            time.sleep(min(max(backoff.next(), error.wait_seconds), _MAX_WAIT_SECONDS))
            attempt += 1

    def _attempt(self, index: int) -> None:
        entry = self._entries[index]
        if isinstance(entry, Deletion):  # harmless to repeat, so it is not noted
            delete(self._order, entry.url, urls.options_of(self._request, entry))
            return
        copy = self._copy(index, entry)
        copy.sweep()
        copy.undo()
        try:
            copy.run()
        finally:
            swept = not _tried(Copy.sweep, copy)
        self._line.note({f"done.{index}": True, **({f"partial.{index}": None} if swept else {})})

    def _fail(self) -> NoReturn:
        """The agent ends this process and the transfers that are under way, and starts another to tidy up."""
        first, *others = (fault for _, fault in sorted(self._faults.items()))
        lines = [first.description, *(fault.description for fault in others[:_MAX_LISTED])]
        if len(others) > _MAX_LISTED:
            lines.append(f"and {len(others) - _MAX_LISTED} more")
        self._line.note({"fault": to_plain(replace(first, description="; ".join(lines)))})
        _end_group()


def _tried(action: Callable[[Any], None], argument: object) -> StagingError | None:
    try:
        action(argument)
    except StagingError as error:
        return error
    except OSError as error:
        return file_failure(error)
    except (ValueError, RecursionError) as error:  # a name with a NUL in it, or folders nested without end
        return StagingError(str(error))
    except Exception as error:  # it must not take the other entries with it
        return StagingError(f"it went wrong: {error!r}")
    return None


def _places(entry: Transfer | Deletion) -> Sequence[urls.Location]:
    """What an entry reads and what it writes."""
    if isinstance(entry, Deletion):
        return [urls.parse(entry.url)] * 2
    return urls.parse(entry.source), target(entry)


def main() -> None:
    line = _Line()
    request = line.order.staging or line.order.clean_up
    if line.order.version != VERSION or request is None:
        sys.exit(f"this staging worker does not understand an order of version {line.order.version}")
    os.umask(line.order.umask & 0o077)  # its owner must be able to fill a folder
    step = _Step(line, request)
    if "fault" in line.facts:
        step.tidy()
    else:
        step.run()


if __name__ == "__main__":
    main()
