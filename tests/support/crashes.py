"""Services that are killed, and what is checked of them afterwards."""

import os
import signal
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.needs import ROOT
from tests.support.service import Service, alive, eventually
from wsgram.transport import state_folder

#: Whatever a test's input says, the service connects to nothing but this machine.
LOOPBACK_ONLY = '[network]\nallow = ["127.0.0.1"]\n'
QUICK_RETRIES = "[notifications]\nfirst_retry_seconds = 0.05\nmax_retry_seconds = 0.2\n"


class Phoenix(Service):
    """Comes back at once after each SIGKILL. `tests/crash/launcher.py` explains its steps and their labels."""

    def start(self):
        # A port from the range that connections use could be taken by one of them between two lives.
        rest = self.config.read_text().lstrip().removeprefix("[service]\n")
        self.config.write_text(f"[service]\nport = {self._reserve_port()}\n{rest}")
        return super().start([sys.executable, ROOT / "tests/crash/launcher.py", self.folder])

    def _reserve_port(self):
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", 0))
        return self._reservation.getsockname()[1]

    def close(self):
        try:
            (self.folder / "trap").unlink(missing_ok=True)
            self.pid()
            super().close()
        finally:
            self.kill()
            self._reservation.close()

    def pid(self):
        """That of the present life, once it takes requests."""
        return eventually(lambda: (found := state_folder.running(self.state)) and alive(found.pid) and found.pid)

    def kill(self):
        if self.process.poll() is None:
            end(self.pid())

    @contextmanager
    def kept_down(self):
        """If it is killed meanwhile, it comes back only afterwards."""
        self.pid()
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    @contextmanager
    def traced(self):
        """Gives a list, which afterwards holds a label for each step that was taken."""
        labels, trace = [], self.folder / "trace"
        trace.touch()
        yield labels
        labels += dict.fromkeys(line.partition("|")[0] for line in trace.read_text().splitlines())
        trace.unlink()

    @contextmanager
    def killed_at(self, label):
        pid, trap = self.pid(), self.folder / "trap"
        trap.write_text(label)
        yield
        eventually(lambda: not trap.exists() and not alive(pid))


def end(pid):
    os.kill(pid, signal.SIGKILL)
    eventually(lambda: not alive(pid))


def spool(service, job):
    return service.home / ".wsgram/spool" / job.id


def tracebacks(service):
    """The service's log from its first traceback on."""
    _, found, rest = service.log.read_text(errors="replace").partition("Traceback")
    return (found + rest)[:6000]


def stored(service, query):
    """The rows of a query, from a copy of the store's files, since a running service locks them."""

    def read():
        return {path.name: path.read_bytes() for path in service.state.glob("store.db*")}

    with tempfile.TemporaryDirectory() as folder:
        for name, data in eventually(lambda: (files := read()) == read() and files).items():
            (Path(folder) / name).write_bytes(data)
        with closing(sqlite3.connect(Path(folder) / "store.db")) as db:
            return db.execute(query).fetchall()
