"""The agent's side of the witness, which runs only while there are processes to watch. Jobs can do without it."""

import asyncio
import contextlib
import itertools
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from wsgram_service.fork import witness

_log = logging.getLogger(__name__)
_IDLE_SECONDS = 3.0
_RESTART_SECONDS = 1.0
_YOUNG_SECONDS = 0.05
#: Read with this module, since an upgrade replaces the file.
_PROGRAM = Path(witness.__file__).read_bytes()


class Ending(NamedTuple):
    """A process ended between these two monotonic times."""

    after: float
    before: float


class Timekeeper:
    def __init__(self, adopt: Callable[[int], None]) -> None:
        """`adopt` has a child process waited for."""
        self._adopt = adopt
        self._loop = asyncio.get_running_loop()
        self._serials = itertools.count()
        self._watched: dict[int, tuple[int, bytes]] = {}  # by pid: the serial number, and the request
        self._endings: dict[int, Ending | None] = {}  # by serial number
        self._pipes: tuple[int, int] | None = None  # to the witness, and from it
        self._review: asyncio.TimerHandle | None = None
        self._last_use = 0.0
        self._young: set[int] = set()
        self._announcement: asyncio.TimerHandle | None = None

    def watch(self, pid: int, limited: bool, alone: bool) -> None:
        """No result depends on when a process ends that is `alone` in its job and not `limited`, only its usage.

        So the witness hears of such a one a little later, which spares it all those that are gone by then.
        """
        if limited or not alone:
            self._announce(pid, limited)
        else:
            self._young.add(pid)
            self._announcement = self._announcement or self._loop.call_later(_YOUNG_SECONDS, self._announce_young)

    def ending(self, pid: int) -> Ending:
        """For a process that has just been waited for."""
        if pid in self._young:
            self._young.remove(pid)
            return Ending(0.0, time.monotonic())
        self._last_use = time.monotonic()
        self._receive()
        serial, _ = self._watched.pop(pid, (-1, b""))
        return self._endings.pop(serial, None) or Ending(0.0, self._last_use)

    def _announce_young(self) -> None:
        self._announcement = None
        while self._young:
            self._announce(self._young.pop(), limited=False)

    def _announce(self, pid: int, limited: bool) -> None:
        serial = next(self._serials)
        request = witness.WATCH.pack(serial, pid, limited)
        self._watched[pid] = serial, request
        self._endings[serial] = None
        if self._review:
            self._send(request)
        else:
            self._tend()

    def _tend(self) -> None:
        self._review = None
        if not self._watched and time.monotonic() - self._last_use > _IDLE_SECONDS:
            self._stop()
            return
        self._review = self._loop.call_later(_RESTART_SECONDS, self._tend)
        self._receive()
        if self._watched and not self._pipes:
            try:
                self._start()
            except OSError as error:
                _log.debug("the witness cannot start: %s", error)

    def _start(self) -> None:
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            stdin, requests = os.pipe()
            theirs.callback(os.close, stdin)
            ours.callback(os.close, requests)
            answers, stdout = os.pipe()
            theirs.callback(os.close, stdout)
            ours.callback(os.close, answers)
            program = os.memfd_create("witness.py")
            theirs.callback(os.close, program)
            os.pwrite(program, _PROGRAM, 0)
            # The last word only names it in `ps`.
            argv = [sys.executable, "-I", "-S", f"/proc/self/fd/{program}", "wsgram-witness"]
            child = subprocess.Popen(argv, stdin=stdin, stdout=stdout, pass_fds=[program], start_new_session=True)
            ours.pop_all()
        child.returncode = 0  # the reaper waits for it
        self._adopt(child.pid)
        self._pipes = requests, answers
        for fd in self._pipes:
            os.set_blocking(fd, False)
        for _, request in self._watched.values():
            self._send(request)

    def _stop(self) -> None:
        for fd in self._pipes or ():
            os.close(fd)
        self._pipes = None

    def _send(self, request: bytes) -> None:
        if self._pipes:
            with contextlib.suppress(OSError):
                os.write(self._pipes[0], request)

    def _receive(self) -> None:
        if not self._pipes:
            return
        try:
            data = os.read(self._pipes[1], witness.END.size * 4096)
        except BlockingIOError:
            return
        if not data:
            self._stop()
        for serial, after, before in witness.END.iter_unpack(data):
            if serial in self._endings:
                self._endings[serial] = self._endings[serial] or Ending(after, before)
