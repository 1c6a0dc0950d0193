"""Finding the personal service, and starting it when it does not run."""

import fcntl
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

from wsgram.contact import same_service
from wsgram.model.errors import UnreachableError
from wsgram.state_folder import ADDRESS_FILE, locked, running

LOG_FILE = "service.log"
_START_LOCK = "start.lock"
_START_SECONDS = 120.0
_LOG_BYTES = 16 * 2**20


def credentials(folder: Path, url: str) -> tuple[Path, Path] | None:
    """The owner's credential and the CA, if `url` is where the service of `folder` listens or last listened."""
    files = folder / "credentials/user.pem", folder / "credentials/ca.pem"
    recorded = _address(folder).get("url")
    return files if recorded and same_service(recorded, url) and files[0].exists() else None


def stopped(folder: Path) -> bool:
    """Whether the service, if it does not run, ended because it was told to."""
    return _address(folder).get("pid", "unknown") is None


def ensure_running(folder: Path) -> str:
    """The factory URL of the service of `folder`. Of many callers at once, one starts it and the rest wait."""
    try:
        if found := running(folder):
            return found.url
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (folder / _START_LOCK).open("ab") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            return _start(folder)
    except UnreachableError:
        raise
    except OSError as error:
        raise UnreachableError(
            f"cannot start the personal service in {folder}: {error.strerror}; set WSGRAM_STATE_DIR to another folder"
        ) from error


def _address(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / ADDRESS_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _start(folder: Path) -> str:
    import subprocess
    import threading

    log = folder / LOG_FILE
    child, offset = None, 0
    deadline = time.monotonic() + _START_SECONDS
    while not (found := running(folder)):
        if time.monotonic() > deadline:
            raise UnreachableError(f"the personal service did not start in {_START_SECONDS:.0f} s; see {log}")
        # A service that someone started by hand may hold the folder, and be still starting or already stopping.
        if child is None and not locked(folder):
            if log.exists() and log.stat().st_size > _LOG_BYTES:
                log.replace(log.with_suffix(".log.1"))
            with open(log, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as output:
                offset = output.tell()
                child = subprocess.Popen(
                    [sys.executable, "-P", "-m", "wsgram", "serve", "--state-dir", folder],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    cwd="/",
                    start_new_session=True,
                )
            threading.Thread(target=child.wait, name="wsgram-reaper", daemon=True).start()
        elif child is not None and child.returncode is not None and not locked(folder):
            said = "\n".join(log.read_bytes()[offset:].decode(errors="replace").splitlines()[-10:])
            raise UnreachableError(f"the personal service did not start; {log} says:\n{said}")
        time.sleep(0.02)
    return found.url
