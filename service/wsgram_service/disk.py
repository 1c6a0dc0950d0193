"""Putting a file or a folder on disk."""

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
