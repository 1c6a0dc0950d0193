"""One connection to the service. However slowly it reads, at most one Report for each task waits for it."""

import asyncio
import json
import logging
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, Protocol, cast

from wsgram.model.plain import from_plain
from wsgram_service.agent.ledger import Entry
from wsgram_service.tasks.messages import VERSION, Message, Reply, Task, Tasks, decode, encode

_log = logging.getLogger(__name__)
_REPORTS_PER_WRITE = 256
#: With so much unsent, the agent takes no further requests until the service reads.
_MAX_UNSENT = 16 * 2**20


class LinkHandler(Protocol):
    def connected(self, link: "Link") -> None: ...

    def disconnected(self, link: "Link") -> None: ...

    def drained(self) -> None: ...

    def received(self, link: "Link", message: Message) -> None: ...

    def refuse(self, task: Task, why: str) -> None:
        """Answer a task of which only the identity could be read."""


class Link(asyncio.Protocol):
    def __init__(self, listener: LinkHandler) -> None:
        self.greeted = False
        self.writable = asyncio.Event()
        self.writable.set()
        self._listener = listener
        self._partial: list[bytes] = []
        self._outbox: OrderedDict[Entry, None] = OrderedDict()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._listener.connected(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._outbox.clear()
        self.writable.set()
        self._listener.disconnected(self)

    def eof_received(self) -> None:
        self.close()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()
        self._transport.resume_reading()
        self._listener.drained()

    def data_received(self, data: bytes) -> None:
        *lines, rest = data.split(b"\n")
        if lines and self._partial:
            lines[0] = b"".join([*self._partial, lines[0]])
            self._partial.clear()
        if rest:
            self._partial.append(rest)
        for line in lines:
            if self._transport.is_closing():
                return
            try:
                message = decode(line)
            except ValueError as error:
                self._not_understood(line, error)
            else:
                self._listener.received(self, message)

    def close(self) -> None:
        self._transport.abort()

    def hang_up(self, why: str) -> None:
        _log.error("%s", why)
        self.send(Reply(0, error=why))
        self.close()

    def send(self, message: Message) -> None:
        self._write(encode(message))

    def enqueue(self, entries: Iterable[Entry]) -> None:
        """Their latest Reports go out with a later `send_queued`."""
        for entry in entries:
            self._outbox[entry] = None

    def send_queued(self) -> None:
        while self._outbox and self.writable.is_set():
            count = min(len(self._outbox), _REPORTS_PER_WRITE)
            self._write(b"".join(self._outbox.popitem(last=False)[0].line for _ in range(count)))

    def send_queued_now(self, entry: Entry) -> None:
        """Send the Report that waits for `entry`, if one is, ahead of the others."""
        if entry in self._outbox:
            del self._outbox[entry]
            self._write(entry.line)

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
            if self._transport.get_write_buffer_size() > _MAX_UNSENT:
                self._transport.pause_reading()

    def _not_understood(self, line: bytes, error: ValueError) -> None:
        """Refuse as little as possible, so that a newer service can still follow the jobs that are under way."""
        why = (
            f"the agent, of protocol version {VERSION}, does not understand the service ({str(error)[:300]}); "
            "a new agent takes its place once its jobs have ended and the service restarts"
        )
        try:
            name, fields = json.loads(line)
            if name == "Tasks" and self.greeted:
                for plain in fields["tasks"]:
                    self._one_task(plain, why, refused=not fields.keys() <= {"tasks", "array"})
            else:
                self.send(Reply(int(fields["request"]), error=why))
        except (ValueError, TypeError, LookupError, RecursionError, OverflowError):
            self.hang_up(why)

    def _one_task(self, plain: Any, why: str, refused: bool) -> None:
        try:
            task = None if refused else from_plain(Task, plain)
        except ValueError:
            task = None
        if task:
            self._listener.received(self, Tasks((task,)))
        else:
            identity = {name: plain[name] for name in ("job", "step", "want", "manager", "journal")}
            self._listener.refuse(from_plain(Task, {**identity, "description": {}}), why)
