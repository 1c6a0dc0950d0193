"""`file:` URLs."""

import contextlib
import errno
import os
import pwd
import stat

from wsgram_service.runtime.removal import remove_tree
from wsgram_service.staging.failure import StagingError
from wsgram_service.staging.tree import UNFINISHED, TreeEntry
from wsgram_service.staging.urls import Location


class LocalTree:
    def look(self, place: Location) -> TreeEntry | None:
        try:
            return _node(place.path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def children(self, place: Location) -> list[tuple[str, TreeEntry]]:
        names = sorted(name for name in os.listdir(place.path) if not UNFINISHED.fullmatch(name))
        return [(name, _node(place.child(name).path)) for name in names]

    def make_folder(self, place: Location, mode: int | None = None) -> None:
        try:
            os.mkdir(place.path, 0o777 if mode is None else mode)
        except FileExistsError:
            if not os.path.isdir(place.path):
                raise

    def set_mode(self, place: Location, mode: int) -> None:
        os.chmod(place.path, mode)

    def rename(self, old: Location, new: Location) -> None:
        os.replace(old.path, new.path)

    def set_aside(self, place: Location, backup: Location) -> None:
        try:
            os.link(place.path, backup.path, follow_symlinks=False)  # so that its own name is never missing
        except OSError:
            self.rename(place, backup)

    def remove(self, place: Location) -> None:
        try:
            mode = os.lstat(place.path).st_mode
        except (FileNotFoundError, NotADirectoryError):
            return
        if stat.S_ISDIR(mode):
            remove_tree(place.path)
        elif stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            raise StagingError(f"{place} is a device")
        else:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(place.path)

    def remove_empty(self, place: Location) -> None:
        try:
            os.rmdir(place.path)
        except OSError as error:
            if error.errno not in {errno.ENOENT, errno.ENOTEMPTY, errno.EEXIST}:
                raise


def holds_home(place: Location) -> bool:
    """Whether deleting this path would take the account's home with it, under any spelling."""
    homes = [os.path.expanduser("~")]
    with contextlib.suppress(KeyError):
        homes.append(pwd.getpwuid(os.getuid()).pw_dir)
    deleted = _entry(place.path)
    for home in homes:
        for path in (os.path.abspath(home), os.path.realpath(home)):
            while path.strip("/"):
                if _entry(path) == deleted:
                    return True
                path = os.path.dirname(path)
    return False


def deletes(deleted: Location, place: Location) -> bool:
    """Whether deleting `deleted` takes `place`, or what that is a link to."""
    if deleted.holds(place):
        return True
    if not (deleted.local and place.local):
        return False
    real = Location("file", _entry(deleted.path))
    return any(real.holds(Location("file", path)) for path in (_entry(place.path), os.path.realpath(place.path)))


def _entry(path: str) -> str:
    """`path` with every link resolved but the last."""
    return os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))


def _node(path: str) -> TreeEntry:
    facts = os.stat(path)
    if not (stat.S_ISDIR(facts.st_mode) or stat.S_ISREG(facts.st_mode)):
        raise StagingError(f"{path} is neither a plain file nor a folder")
    identity, stamp = (facts.st_dev, facts.st_ino), f"{facts.st_ino} {facts.st_mtime_ns}"
    return TreeEntry(stat.S_ISDIR(facts.st_mode), facts.st_mode & 0o777, identity, facts.st_size, stamp)
