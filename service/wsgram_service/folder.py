"""The state folder, as its one service holds it."""

import fcntl
import json
import os
import time
from pathlib import Path

from wsgram import state_folder
from wsgram.model.errors import WsgramError

_ADDRESS_BYTES = 512


class FolderInUseError(WsgramError):
    """Another service has the state folder."""


def take(folder: Path) -> int:
    """Lock the folder, making it if need be. It is held until the descriptor that this gives is closed."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = os.open(folder / state_folder.LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    # A client that asks whether the service runs holds the lock for an instant.
    for _ in range(50):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.01)
        else:
            return lock
    os.close(lock)
    running = state_folder.running(folder)
    who = f"the service with process id {running.pid}, at {running.url}" if running else "another service"
    raise FolderInUseError(f"the state folder {folder} is in use by {who}; stop it, or give another --state-dir")


def recorded_url(folder: Path) -> str | None:
    try:
        url = json.loads((folder / state_folder.ADDRESS_FILE).read_bytes())["url"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    return url if isinstance(url, str) else None


def record_address(folder: Path, url: str | None, pid: int | None) -> None:
    """Overwritten in place with one write of a fixed size, so that it also works on a full disk."""
    file = os.open(folder / state_folder.ADDRESS_FILE, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        os.write(file, json.dumps({"version": 1, "url": url, "pid": pid}).ljust(_ADDRESS_BYTES - 1).encode() + b"\n")
    finally:
        os.close(file)


def control_name(directory: int) -> str:
    """The operator's socket, by a name that is short enough however long the open folder's own is."""
    return f"/proc/self/fd/{directory}/control"
