"""`wsgram-agent connect`: hands the service's socket to the agent."""

import os
import socket
import stat
import subprocess
import sys
import time

from wsgram_service.agent.folder import Folder, StartError

_PATIENCE_SECONDS = 60.0


def connect(path: str) -> None:
    if not stat.S_ISSOCK(os.fstat(0).st_mode):
        raise StartError("standard input must be a Unix socket; this command is for the service to run")
    folder = Folder(path)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _hand_over(folder):
        if time.monotonic() > deadline:
            raise StartError(f"the agent that has locked {path} does not answer; it may be stopped, or on another host")
        lock = folder.lock()
        if lock is None:
            time.sleep(0.01)  # an agent is just starting, or just exiting
        else:
            os.close(lock)
            _start(folder)


def _hand_over(folder: Folder) -> bool:
    """True only once the agent has said that it took the socket: one that is exiting says nothing."""
    with socket.socket(socket.AF_UNIX) as door:
        door.settimeout(_PATIENCE_SECONDS)
        try:
            door.connect(folder.short("socket"))
            socket.send_fds(door, [b"."], [0])
            return bool(door.recv(1))
        except (FileNotFoundError, ConnectionError, BlockingIOError, TimeoutError):
            return False


def _start(folder: Folder) -> None:
    """The agent closes its stderr once it listens, and exits with 0 if another got the lock first."""
    # UTF-8 mode makes a job's text the same bytes under every locale.
    words = [sys.executable, "-P", "-X", "utf8", "-m", "wsgram_service.agent", "run", folder.path]
    null = subprocess.DEVNULL
    agent = subprocess.Popen(words, stdin=null, stdout=null, stderr=subprocess.PIPE, cwd="/", start_new_session=True)
    assert agent.stderr
    with agent.stderr as stderr:
        said = stderr.read().decode(errors="replace").strip()
    try:
        code = agent.wait(1 if said else 0)
    except subprocess.TimeoutExpired:
        return
    if code:
        raise StartError(said.removeprefix("wsgram-agent: ") or f"the agent ended with status {code} as it started")
