"""Putting a file or a folder on disk."""

import errno
import os
from collections.abc import Container
from pathlib import Path


def sync_path(path: str | Path, forgive: Container[int] = ()) -> None:
    """Raises OSError, unless its errno is one to `forgive`."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in forgive:
            raise


def sync_staged(path: str | Path) -> None:
    """A copy whose original may be deleted next, or its folder."""
    # A drop box can be written and not read, and not every file system can sync a folder.
    sync_path(path, forgive=(errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP))
