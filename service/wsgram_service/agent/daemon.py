"""`wsgram-agent run`: the agent's process, from its lock to its exit."""

import asyncio
import contextlib
import logging
import logging.handlers
import os
import signal
import socket

from wsgram_service.agent.core import Core
from wsgram_service.agent.folder import Folder
from wsgram_service.agent.ledger import Ledger
from wsgram_service.agent.link import Link

_log = logging.getLogger(__name__)
_LOG_BYTES = 2**20
#: How long a new agent waits for the service that started it, which may have died since.
_FIRST_CALL_SECONDS = 10.0
_HAND_OVER_SECONDS = 10.0


def run(path: str) -> None:
    folder = Folder(path)
    if folder.lock() is None:
        return
    _reset_signals()
    logging.raiseExceptions = False  # a full disk
    log = logging.handlers.RotatingFileHandler(
        os.path.join(path, "log"), maxBytes=_LOG_BYTES, backupCount=1, errors="backslashreplace", delay=True
    )
    logging.basicConfig(handlers=[log], level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.captureWarnings(True)
    try:
        asyncio.run(_serve(folder))
    except Exception:
        _log.exception("the agent cannot go on")
        raise


def _reset_signals() -> None:
    """Jobs would inherit what the service ignored or blocked. Python's own two are restored for each child."""
    for number in signal.valid_signals() - {signal.SIGPIPE, signal.SIGXFSZ}:
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


async def _serve(folder: Folder) -> None:
    core = Core(Ledger(folder))
    with socket.socket(socket.AF_UNIX) as listener:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(folder.short("socket"))
        listener.bind(folder.short("socket"))
        listener.listen()
        listener.setblocking(False)
        # A full disk must not keep the agent from saying what its journal knows.
        with contextlib.suppress(OSError), open(folder.short("pid"), "w") as file:
            file.write(f"{os.getpid()}\n")
        _log.info("started as process %d", os.getpid())
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), 2)

        door = asyncio.create_task(_answer(listener, core))
        await core.finished(_FIRST_CALL_SECONDS)
        door.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await door
    for name in ("socket", "pid"):
        with contextlib.suppress(OSError):
            os.unlink(folder.short(name))
    _log.info("exiting: no service is connected and no task is under way")


async def _answer(listener: socket.socket, core: Core) -> None:
    loop = asyncio.get_running_loop()
    while True:
        try:
            caller, _ = await loop.sock_accept(listener)
            with caller:
                await _readable(caller)
                for fd in socket.recv_fds(caller, 1, 1)[1]:
                    os.set_inheritable(fd, False)
                    await loop.connect_accepted_socket(lambda: Link(core), socket.socket(fileno=fd))
                    caller.send(b".")
        except (OSError, ValueError) as error:
            _log.warning("a service could not connect: %r", error)
            await asyncio.sleep(0.1)


async def _readable(caller: socket.socket) -> None:
    loop = asyncio.get_running_loop()
    ready = asyncio.Event()
    loop.add_reader(caller, ready.set)
    try:
        # Not `wait_for`, which in Python 3.11 can swallow the cancel that lets the agent exit.
        async with asyncio.timeout(_HAND_OVER_SECONDS):
            await ready.wait()
    finally:
        loop.remove_reader(caller)
