"""Where the personal service keeps its state, and how to tell whether it runs."""

import fcntl
import json
import os
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from wsgram.model.errors import UnreachableError
from wsgram.transport import beacon

#: A running service holds an exclusive `flock` on this file of its state folder.
LOCK_FILE = "lock"
#: JSON with `version`, `url` (the factory's) and `pid`. It stays after a stop, so that a restart takes the same port;
#: `pid` is null whenever the service is not yet, or no longer, accepting requests.
ADDRESS_FILE = "address.json"


class FolderLostError(UnreachableError):
    """The state folder was deleted or replaced under a service that still runs."""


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


def refuse_if_lost(folder: Path, accounts: Container[int] | None = None) -> None:
    """Raises FolderLostError if a service still runs on a folder of this name, but not on this folder."""
    # A service that has lost only its lock file takes a new one when it is called. One that is just exiting is not
    # there at the second call.
    for _ in range(2):
        if locked(folder) or not (pids := beacon.services(folder, accounts)):
            return
    if not locked(folder):
        raise FolderLostError(
            f"the state folder {folder} was deleted or replaced while its service, process {pids[0]}, was running. "
            "A second service would not know its jobs, and could run one again. End it with `wsgram stop`; then "
            "`wsgram restore` a backup, or go on without the old jobs, whose JobIDs are then forgotten"
        )


def make(folder: Path) -> None:
    """Make the folder and those above it, closed to other accounts whatever the umask."""
    for path in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        with suppress(FileExistsError):
            path.mkdir(mode=0o700)
            path.chmod(0o700)
