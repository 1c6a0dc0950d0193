"""Deleting a folder with all that is in it, and nothing that a link or a mount in it leads to."""

import contextlib
import errno
import os
import stat
from dataclasses import dataclass

_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_ABOVE = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY  # it need not be readable
_NOT_EMPTY = (errno.ENOTEMPTY, errno.EEXIST)


@dataclass(slots=True)
class _Level:
    path: str
    facts: os.stat_result
    names: list[str]  # still to delete


def remove_tree(top: str) -> None:
    """Deletes as much as it can, and then raises the first OSError. It is no error if there is nothing.

    Only one folder is open at a time, and there is no recursion, so a tree can have any depth.
    """
    parent, name = os.path.split(top)
    try:
        here = os.open(parent, _ABOVE)
    except (FileNotFoundError, NotADirectoryError):
        return
    errors: list[OSError] = []
    try:
        levels = [_Level(parent, os.fstat(here), [name])]
        while levels[-1].names or len(levels) > 1:
            level = levels[-1]
            path = os.path.join(level.path, level.names[-1]) if level.names else level.path
            try:
                if not level.names:
                    levels.pop()
                    here = _moved(here, "..", _ABOVE)
                    if not os.path.samestat(os.fstat(here), levels[-1].facts):
                        errors.append(OSError(errno.ESTALE, "it was moved while it was being deleted", path))
                        break
                    os.rmdir(os.path.basename(path), dir_fd=here)
                elif not _removed(name := level.names.pop(), here):
                    here = _moved(here, name, _FOLDER)
                    levels.append(_Level(path, os.fstat(here), []))
                    levels[-1].names = os.listdir(here)
            except FileNotFoundError:  # another job may be deleting it too
                pass
            except OSError as error:
                cause = "it is a mount point, or in use" if error.errno == errno.EBUSY else error.strerror
                errors.append(OSError(error.errno, cause, path))
            if not os.path.samestat(os.fstat(here), levels[-1].facts):  # the way up is gone
                break
    finally:
        os.close(here)
    if errors:
        raise errors[0]


def _removed(name: str, here: int) -> bool:
    """False for a folder that must be emptied first. A mount point answers EBUSY instead, even a bind mount."""
    mode = os.lstat(name, dir_fd=here).st_mode
    try:
        (os.rmdir if stat.S_ISDIR(mode) else os.unlink)(name, dir_fd=here)
    except OSError as error:
        if error.errno not in _NOT_EMPTY:
            raise
        if mode & 0o700 != 0o700:  # jobs leave read-only folders behind, such as those of an unpacked archive
            with contextlib.suppress(OSError):
                os.chmod(name, stat.S_IMODE(mode) | 0o700, dir_fd=here)
        return False
    return True


def _moved(here: int, name: str, flags: int) -> int:
    there = os.open(name, flags, dir_fd=here)
    os.close(here)
    return there
