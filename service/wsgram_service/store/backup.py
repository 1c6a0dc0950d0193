"""Copies of the store."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from wsgram_service.store import jobs, schema

_PAGES_AT_ONCE = 1024
#: Added to the outbox's numbers, so that a subscriber does not take new messages for repeats of those since the backup.
_SEQUENCE_LEAP = 2**32


def copy(db: sqlite3.Connection, target: Path, between: Callable[[], None] = lambda: None) -> None:
    """Write a consistent copy. `between` may write through `db`; the copy then has those writes too."""
    target.unlink(missing_ok=True)
    os.close(os.open(target, os.O_CREAT | os.O_EXCL, 0o600))
    try:
        with closing(sqlite3.connect(target, isolation_level=None)) as backup:
            backup.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.backup(backup, pages=_PAGES_AT_ONCE, progress=lambda *_: between())
            # The mark is in the copy itself, so it holds however the copy is put back.
            backup.execute("INSERT OR REPLACE INTO facts VALUES ('backup', 'yes')")
    except BaseException:
        target.unlink()
        raise


def adopt(db: sqlite3.Connection) -> int | None:
    """If the store is a backup that is opened for the first time, mark its live jobs as restored and count them."""
    if schema.fact(db, "backup") is None:
        return None
    db.execute("BEGIN IMMEDIATE")
    # The leap in version wakes clients that have seen a later one.
    restored = [job._replace(restored=True, version=job.version + 10**6) for job in jobs.live(db)]
    jobs.update(db, restored)
    db.execute("INSERT INTO sqlite_sequence SELECT 'outbox', 0 WHERE NOT EXISTS (SELECT 1 FROM sqlite_sequence)")
    db.execute("UPDATE sqlite_sequence SET seq = seq + ?", (_SEQUENCE_LEAP,))
    db.execute("DELETE FROM facts WHERE name = 'backup'")
    db.execute("COMMIT")
    return len(restored)
