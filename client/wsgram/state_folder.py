"""Where the personal service keeps its state, and how to tell whether it runs."""

import fcntl
import json
import os
from dataclasses import dataclass
from pathlib import Path

#: A running service holds an exclusive `flock` on this file of its state folder.
LOCK_FILE = "lock"
#: JSON with `version`, `url` (the factory's) and `pid`. It stays after a stop, so that a restart takes the same port;
#: `pid` is null whenever the service is not yet, or no longer, accepting requests.
ADDRESS_FILE = "address.json"


@dataclass(frozen=True, slots=True)
class Running:
    url: str
    pid: int


def state_folder() -> Path:
    """`WSGRAM_STATE_DIR`, or else a folder for this host, since login nodes share their homes."""
    if named := os.environ.get("WSGRAM_STATE_DIR"):
        return Path(named).expanduser().absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "wsgram" / os.uname().nodename


def locked(folder: Path) -> bool:
    """Whether a service has the folder, even if it is still starting."""
    try:
        with (folder / LOCK_FILE).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def running(folder: Path) -> Running | None:
    """The service of `folder`, if it accepts requests."""
    if not locked(folder):
        return None
    try:
        address = json.loads((folder / ADDRESS_FILE).read_bytes())
        return Running(address["url"], address["pid"]) if address["pid"] else None
    except (FileNotFoundError, ValueError, KeyError):
        return None
