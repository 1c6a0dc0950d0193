"""`wsgram restore`."""

import argparse
import os
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from wsgram import state_folder
from wsgram.model.errors import WsgramError
from wsgram_service import folder
from wsgram_service.commands import locating
from wsgram_service.commands.backup import CREDENTIALS, sync
from wsgram_service.store import backup, schema


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "wsgram restore",
        allow_abbrev=False,
        description="Put a backup in place of the stopped service's store, which is kept beside it. At the next start, "
        "unfinished jobs are checked against the agents' journals, and none is run again.",
    )
    parser.add_argument("source", type=Path, metavar="FOLDER", help="made by `wsgram backup`")
    locating.add_options(parser)
    options = parser.parse_args(argv)
    state, source = locating.locate(options)[1], options.source
    try:
        if not (source / schema.FILE).is_file():
            raise WsgramError(f"{source} is not a backup: it has no {schema.FILE}")
        lock = folder.take(state)
        try:
            aside = _restore(source, state)
        finally:
            os.close(lock)
    except (OSError, sqlite3.Error) as error:
        raise WsgramError(f"cannot restore {source} to {state}: {error}") from error
    print(f"Restored {state}." + (f" The store that was there is in {aside}." if aside else ""), file=sys.stderr)
    return 0


def _restore(source: Path, state: Path) -> Path | None:
    with tempfile.TemporaryDirectory(dir=state) as scratch:
        copy = Path(shutil.copy(source / schema.FILE, scratch))
        if not _adopted(copy):
            raise WsgramError(f"{source} is damaged, or was not made by `wsgram backup`; nothing was changed")
        old = list(state.glob(f"{schema.FILE}*"))
        aside = Path(tempfile.mkdtemp(dir=state, prefix=time.strftime("replaced-%Y%m%d-"))) if old else None
        for path in old:
            shutil.move(path, aside or scratch)
        copy.rename(state / schema.FILE)
    # Credentials that are there are newer than the backup's.
    if (source / CREDENTIALS).exists() and not (state / CREDENTIALS).exists():
        shutil.copytree(source / CREDENTIALS, state / CREDENTIALS, symlinks=True)
    if os.geteuid() == 0:
        owner = state.stat()
        credentials = (*state.glob(CREDENTIALS), *state.glob(f"{CREDENTIALS}/**/*"))
        for path in (state / schema.FILE, state / state_folder.LOCK_FILE, *credentials):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    sync(state)
    return aside


def _adopted(copy: Path) -> bool:
    """Make a sound backup into a store."""
    with suppress(schema.DamagedStoreError), closing(schema.open_store(copy)) as db:
        if db.execute("PRAGMA quick_check").fetchone()[0] == "ok" and backup.adopt(db) is not None:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # the one file is all that is moved
            return True
    return False
