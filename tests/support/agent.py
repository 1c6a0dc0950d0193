"""A real agent in a folder of its own, and the service's end of its protocol, without an event loop.

with Agent(tmp_path) as agent:
    end = agent.run(JobDescription("/bin/echo", ["hello"]))
    assert (end.exit_code, agent.output(end)) == (0, b"hello\\n")
"""

import base64
import contextlib
import itertools
import os
import select
import signal
import socket
import subprocess
import sys
import time
import uuid
from dataclasses import replace
from pathlib import Path

from tests.support import logs
from tests.support.service import alive, eventually
from wsgram.model.description import JobDescription
from wsgram_service.tasks import messages
from wsgram_service.tasks.messages import Phase, Reply, Report, Step, Want

COMMAND = (sys.executable, "-m", "wsgram_service.agent")


class Agent:
    """`settings` are fields of Hello. `command` stands in for `wsgram-agent`, and `popen` is for starting it."""

    def __init__(self, folder, *, environment=None, command=COMMAND, popen=None, **settings):
        self.home = Path(folder) / "home"
        self.folder = Path(folder) / "agent"
        self.spool = Path(folder) / "spool"
        logs.watch(self.folder / "log")
        self.home.mkdir(parents=True, exist_ok=True)
        self.environment = {**os.environ, "HOME": str(self.home), **(environment or {})}
        self.command = command
        self.popen = popen or {}
        self.settings = {"version": messages.VERSION, "spool": str(self.spool), **settings}
        self.socket = None
        self.welcome = None
        #: Every Report of this connection, by (job, step), in order.
        self.reports = {}
        self._replies = {}
        self._requests = itertools.count(1)
        self._lines = []
        self._partial = b""

    def __enter__(self):
        return self.connect()

    def __exit__(self, *_):
        self.close()

    @property
    def pid(self):
        return self.welcome.pid

    def hand_over(self):
        """Run `connect` with a new socket, say nothing on it, and return the finished command."""
        self.disconnect()
        self.reports, self._lines, self._partial = {}, [], b""
        self.socket, theirs = socket.socketpair()
        with theirs:
            words = [*self.command, "connect", self.folder]
            return subprocess.run(words, stdin=theirs, env=self.environment, capture_output=True, **self.popen)

    def connect(self, **settings):
        """Connect, as a restarted service would; the agent is started if it is not running."""
        done = self.hand_over()
        assert done.returncode == 0, done.stderr.decode()
        self.settings.update(settings)
        self.send(messages.Hello(**self.settings))
        self.welcome = self.receive()
        assert isinstance(self.welcome, messages.Welcome), self.welcome
        return self

    def disconnect(self):
        if self.socket:
            self.socket.close()
            self.socket = None

    def kill(self):
        """SIGKILL for the agent alone: its children go on."""
        os.kill(self.pid, signal.SIGKILL)
        self.wait_for_exit()
        self.disconnect()

    @contextlib.contextmanager
    def stalled(self, *others):
        """The agent is stopped meanwhile, with any other processes that are named by their ids."""
        for pid in (self.pid, *others):
            os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            for pid in (*others, self.pid):
                os.kill(pid, signal.SIGCONT)

    def troubles(self):
        return dict(self.ask(messages.Examine).troubles)

    def wait_for_exit(self):
        eventually(lambda: not alive(self.pid))

    def close(self):
        """Cancel what is unfinished, and see the agent exit."""
        if self.welcome is None or not alive(self.pid):
            self.disconnect()
            return
        try:
            if self.socket:
                with contextlib.suppress(OSError, EOFError):
                    self.send(messages.Hello(**self.settings))
                    self.settle()
            else:
                self.connect().settle()
            left = [key for key, reports in self.reports.items() if reports[-1].phase is not Phase.ENDED]
            if left:
                self.send(messages.Tasks(tuple(self.task(None, job, step, want=Want.CANCEL) for job, step in left)))
                for job, step in left:
                    self.ended(job, step)
            self.disconnect()
            self.wait_for_exit()
        except BaseException:
            if alive(self.pid):
                self.kill()
            raise

    def send(self, *outgoing):
        self.socket.sendall(b"".join(map(messages.encode, outgoing)))

    def receive(self, timeout=30):
        """The next message, which is also filed. Raises TimeoutError, or EOFError if the agent hangs up."""
        while not self._lines:
            if not select.select([self.socket], [], [], max(timeout, 0))[0]:
                raise TimeoutError("the agent said nothing")
            if not (data := self.socket.recv(2**18)):
                raise EOFError("the agent hung up")
            *self._lines, self._partial = (self._partial + data).split(b"\n")
            self._lines.reverse()
        message = messages.decode(self._lines.pop())
        if isinstance(message, Report):
            self.reports.setdefault((message.job, message.step), []).append(message)
        elif isinstance(message, Reply):
            self._replies[message.request] = message
        return message

    def task(self, description, job=None, step=Step.RUN, *, want=Want.START, manager="Fork", **fields):
        """A Task with a new id, whose directory is the home unless it has one."""
        description = description or JobDescription()
        if description.directory is None:
            description = replace(description, directory=str(self.home))
        fields = {"journal": self.welcome.journal, **fields}
        return messages.Task(job or str(uuid.uuid4()), step, want, manager, description, **fields)

    def start(self, description, job=None, step=Step.RUN, **fields):
        """Send one task, and return its job's id."""
        task = self.task(description, job, step, **fields)
        self.send(messages.Tasks((task,)))
        return task.job

    def wait(self, job, until, step=Step.RUN, timeout=30):
        """The task's latest Report, once that is in the Phase `until`, or satisfies it if it is a function."""
        deadline = time.monotonic() + timeout
        while True:
            if reports := self.reports.get((job, step)):
                if until(reports[-1]) if callable(until) else reports[-1].phase is until:
                    return reports[-1]
                assert reports[-1].phase is not Phase.ENDED, f"it ended first: {reports[-1]}"
            self.receive(deadline - time.monotonic())

    def ended(self, job, step=Step.RUN, timeout=30):
        return self.wait(job, Phase.ENDED, step, timeout)

    def run(self, description, job=None, step=Step.RUN, timeout=30, **fields):
        """Send one task, and return the Report of its end."""
        return self.ended(self.start(description, job, step, **fields), step, timeout)

    def cancel(self, job, step=Step.RUN, timeout=30, **fields):
        return self.run(None, job, step, timeout, want=Want.CANCEL, **fields)

    def acknowledge(self, *jobs, step=Step.RUN):
        self.send(messages.Acknowledge(tuple((job, step) for job in jobs)))
        for job in jobs:
            self.reports.pop((job, step), None)

    def request(self, kind, *fields, **named):
        """Send a Remove, Steer, Read or Describe, and return its number for `reply`."""
        request = next(self._requests)
        self.send(kind(request, *fields, **named))
        return request

    def reply(self, request, timeout=30):
        deadline = time.monotonic() + timeout
        while request not in self._replies:
            self.receive(deadline - time.monotonic())
        return self._replies.pop(request)

    def ask(self, kind, *fields, **named):
        return self.reply(self.request(kind, *fields, **named))

    def settle(self):
        """Return once the agent has dealt with what was sent so far. A Reply can overtake Reports, so ask again."""
        before = None
        while before != len(self.reports):
            before = len(self.reports)
            self.ask(messages.Remove, ())

    def output(self, report, stream="stdout"):
        """All that the job has written to the stream so far."""
        data = b""
        while True:
            reply = self.ask(messages.Read, report.job, stream, getattr(report, stream), len(data), messages.MAX_READ)
            assert reply.error is None, reply.error
            if not reply.data:
                return data
            data += base64.b64decode(reply.data)


def patched(folder, code):
    """The environment for an agent that runs `code` first."""
    (folder / "sitecustomize.py").write_text(f"import sys\nif 'run' in sys.orig_argv: exec({code!r})")
    return {"PYTHONPATH": str(folder)}


def pids_in(path, count):
    """The process ids that a job writes to `path`, once there are so many lines."""
    eventually(lambda: path.exists() and path.read_text().count("\n") >= count)
    return [int(line) for line in path.read_text().split()]
