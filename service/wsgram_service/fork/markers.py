"""Fork's small files in the agent's folder, which a purge of the spool does not touch.

A job's mark is synced before its first process starts. `fork.MARK.unstarted` is there until just before that start, so
after the agent's death it proves that the program never ran. After a reboot it proves nothing: its removal is not
synced. Unlike a record that is written but not synced, a removal cannot fail unnoticed, even on NFS.
"""

import contextlib
import os
from collections.abc import Collection
from pathlib import Path


class Markers:
    def __init__(self, folder: str) -> None:
        self._folder = folder

    def set_unstarted(self, mark: int) -> None:
        # A link needs no inode and no block. Without it the job is as safe, but is lost if the agent dies.
        with contextlib.suppress(OSError):
            os.link(self._path("lock"), self._unstarted(mark))

    def is_unstarted(self, mark: int) -> bool:
        return os.path.exists(self._unstarted(mark))

    def clear_unstarted(self, mark: int) -> None:
        """Raises OSError, and then the program must not be started."""
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._unstarted(mark))

    def progress(self, mark: int, rank: int) -> Path:
        """Where a process's shell says how far it has got with the setup lines."""
        return Path(self._path(f"fork.{mark}.setup.{rank}"))

    def sweep(self, keep: Collection[int]) -> None:
        """Remove what an earlier agent left."""
        kept = set(map(str, keep))
        with contextlib.suppress(OSError):
            for name in os.listdir(self._folder):
                if name.startswith("fork.") and name.split(".")[1] not in kept:
                    os.unlink(self._path(name))

    def _unstarted(self, mark: int) -> str:
        return self._path(f"fork.{mark}.unstarted")

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"
