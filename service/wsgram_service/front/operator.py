"""The operator's socket in the state folder: a line of JSON in, and a line out. Who can open it may use it."""

import json
import logging
import os
import socket
import sqlite3
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from twisted.internet import unix
from twisted.internet.protocol import Factory
from twisted.protocols.basic import LineOnlyReceiver
from twisted.python.failure import Failure

from wsgram.model.errors import ResourceUnknownFault, WsgramError
from wsgram.model.plain import from_plain, to_plain
from wsgram.wire.control import ListJobs
from wsgram_service import folder
from wsgram_service.core import Core
from wsgram_service.jobs import publishing
from wsgram_service.jobs.commands import BY_OPERATOR
from wsgram_service.loop import reactor, spawn
from wsgram_service.store import backup
from wsgram_service.store import jobs as rows

log = logging.getLogger(__name__)


class Operator:
    def __init__(self, core: Core, origin: str) -> None:
        self._core = core
        self._origin = origin
        self._requests: dict[str, Callable[..., Awaitable[Any]]] = {
            "list": self._list,
            "cancel": self._cancel,
            "drain": self._drain,
            "backup": self._backup,
            "unfinished": self._unfinished,
            "pid": self._pid,
        }

    def listen(self) -> None:
        # The descriptor stays open, since Twisted removes the socket by this name at the end.
        name = folder.control_name(os.open(self._core.folder, os.O_PATH))
        with suppress(FileNotFoundError):
            os.unlink(name)
        factory: Any = Factory.forProtocol(lambda: _Line(self))
        _Port(os.fsencode(name), factory, mode=0o600, reactor=reactor).startListening()

    async def answer(self, line: bytes, uid: int) -> dict[str, Any]:
        try:
            name, arguments = json.loads(line)
            if self._core.audit and name in ("cancel", "drain", "backup"):
                self._core.audit.record(operator=uid, operation=name, resource=arguments.get("job"))
            return {"result": await self._requests[name](**arguments)}
        except WsgramError as error:
            return {"error": str(error)}
        except Exception as error:
            log.exception("an operator's request went wrong")
            return {"error": f"the service could not do that: {error!r}"}

    async def _list(self, owner: str | None, query: dict[str, Any]) -> dict[str, Any]:
        wanted = from_plain(ListJobs, query)
        found = await self._core.database.read(rows.page, owner, wanted)
        jobs = found[: wanted.limit]
        return {
            "jobs": [
                {"owner": job.owner, **to_plain(publishing.status(job, self._origin), defaults=True)} for job in jobs
            ],
            "next_page": str(jobs[-1].serial) if len(found) > len(jobs) else None,
        }

    async def _cancel(self, job: str) -> bool:
        """Whether it was still unfinished."""
        found = (await self._core.table.find([job])).get(job)
        if found is None:
            raise ResourceUnknownFault(f'there is no job "{job}"')
        self._core.commands.cancel(found, BY_OPERATOR)
        await self._core.table.committed()
        return not found.settled

    async def _drain(self, draining: bool) -> int:
        """How many jobs are unfinished."""
        if draining != self._core.creator.draining:
            log.warning("draining: no new jobs are taken" if draining else "new jobs are taken again")
        self._core.creator.draining = draining
        return await self._unfinished()

    async def _unfinished(self) -> int:
        return len(self._core.table.live)

    async def _pid(self) -> int:
        """From the process itself: the id on record could be from another host that shares the folder."""
        return os.getpid()

    async def _backup(self) -> str:
        """The copy's name in the state folder, since the service may not be able to write where the operator can."""
        database, name = self._core.database, f"backup-{os.urandom(4).hex()}.db"

        def copy(db: sqlite3.Connection) -> None:
            try:
                backup.copy(db, self._core.folder / name, database.catch_up)
            except (OSError, sqlite3.Error) as error:
                raise WsgramError(f"cannot copy the store within {self._core.folder}: {error}") from error

        await database.read(copy)
        return name


class _Port(unix.Port):
    def connectionLost(self, reason: Failure) -> None:
        with suppress(FileNotFoundError):  # the state folder has been deleted
            super().connectionLost(reason)


class _Line(LineOnlyReceiver):
    delimiter = b"\n"
    transport: Any

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def lineReceived(self, line: bytes) -> None:
        async def answer(uid: int) -> None:
            self.sendLine(json.dumps(await self._operator.answer(line, uid)).encode())

        peer = self.transport.getHandle().getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
        spawn(answer(struct.unpack("3i", peer)[1]))
