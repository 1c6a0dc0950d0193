"""The state folder, as its one service holds it."""

import fcntl
import json
import os
import time
from pathlib import Path

from wsgram.model.errors import WsgramError
from wsgram.transport import beacon, state_folder
from wsgram_service.store import schema

_ADDRESS_BYTES = 512


class FolderInUseError(WsgramError):
    """Another service has the state folder."""


class Tenancy:
    """A running service's hold on its folder. It writes to that folder, never to a later one of the same name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = take(folder)
        self._directory = os.open(folder, os.O_PATH)
        self._store: os.stat_result | None = None
        self._address: tuple[str | None, int | None] = None, None
        self.beacon = beacon.listen(folder)

    def record_address(self, url: str | None, pid: int | None) -> None:
        """Overwritten in place with one write of a fixed size, so that it also works on a full disk."""
        self._address = url, pid
        line = json.dumps({"version": 1, "url": url, "pid": pid}).ljust(_ADDRESS_BYTES - 1) + "\n"
        file = os.open(state_folder.ADDRESS_FILE, os.O_WRONLY | os.O_CREAT, 0o600, dir_fd=self._directory)
        try:
            os.write(file, line.encode())
        finally:
            os.close(file)

    def note_store(self) -> None:
        self._store = os.stat(self._folder / schema.FILE)

    def mend(self) -> bool:
        """Put back a lock or an address that was deleted. False if the store is gone: then this is not its folder."""
        if not (self._store and _is(self._folder / schema.FILE, self._store)):
            return False
        if not _is(self._folder / state_folder.LOCK_FILE, os.fstat(self._lock)):
            lock, self._lock = self._lock, _locked(self._folder)
            os.close(lock)
        if not (self._folder / state_folder.ADDRESS_FILE).exists():
            self.record_address(*self._address)
        return True


def take(folder: Path) -> int:
    """Lock the folder, making it if need be. It is held until the descriptor that this gives is closed."""
    state_folder.refuse_if_lost(folder, accounts(folder))
    state_folder.make(folder)
    return _locked(folder)


def accounts(folder: Path) -> set[int]:
    """The uids whose services are believed to be this folder's."""
    try:
        return {os.geteuid(), folder.stat().st_uid}
    except OSError:
        return {os.geteuid()}


def _locked(folder: Path) -> int:
    lock = os.open(folder / state_folder.LOCK_FILE, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    owner, found = folder.stat(), os.fstat(lock)
    if os.geteuid() == 0 and found.st_uid != owner.st_uid and found.st_nlink == 1:
        os.fchown(lock, owner.st_uid, owner.st_gid)  # or else root's backup would lock a site's service out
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


def _is(path: Path, known: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), known)
    except OSError:
        return False


def recorded_url(folder: Path) -> str | None:
    try:
        url = json.loads((folder / state_folder.ADDRESS_FILE).read_bytes())["url"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    return url if isinstance(url, str) else None


def control_name(directory: int) -> str:
    """The operator's socket, by a name that is short enough however long the open folder's own is."""
    return f"/proc/self/fd/{directory}/control"
