"""How the store is opened, and the single facts that it holds."""

import os
import secrets
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from wsgram.model.errors import WsgramError
from wsgram_service.store.migrations import VERSION, migrate

FILE = "store.db"
_APPLICATION_ID = int.from_bytes(b"wsgr")


class StoreError(WsgramError):
    """The store cannot be opened."""


class DamagedStoreError(StoreError):
    """Its file is cut short, or is no longer a database."""


def open_store(path: Path) -> sqlite3.Connection:
    try:
        check_version(path)
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            _prepare(db, path)
        except BaseException:
            db.close()
            raise
    except (sqlite3.Error, OSError) as error:
        raise unreadable(path, error) from error
    return db


def check_version(path: Path) -> None:
    """Refuse another program's or a later version's file, without writing a byte: even a close would checkpoint."""
    if not path.exists() or not path.stat().st_size:
        return
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as db:
            # Its last changes may be in the WAL, which this does not see; the header alone is needed.
            db.execute("PRAGMA writable_schema = ON")
            _version(db, path)
    except sqlite3.Error as error:
        raise unreadable(path, error) from error


def fact(db: sqlite3.Connection, name: str) -> str | None:
    row = db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
    return row[0] if row else None


def settle_fact(db: sqlite3.Connection, name: str, value: str) -> str:
    """The stored value; without one, this. On a full disk it is stored at a later start."""
    if (stored := fact(db, name)) is None:
        with suppress(sqlite3.OperationalError):
            db.execute("INSERT INTO facts VALUES (?, ?)", (name, value))
    return stored or value


def touch(db: sqlite3.Connection) -> None:
    """The least write that reaches the disk."""
    db.execute("INSERT OR REPLACE INTO facts VALUES ('touched', ?)", (secrets.token_hex(4),))


def unreadable(path: Path, error: Exception) -> StoreError:
    if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return DamagedStoreError(f"the store {path} is damaged ({error}); `wsgram restore` puts a backup in its place")
    return StoreError(f"cannot open the store {path}: {error}")


def _version(db: sqlite3.Connection, path: Path) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    application, changes = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "schema_version"))
    if application != _APPLICATION_ID and (application or changes or version):
        raise StoreError(f"{path} is not a wsgram store. It has not been touched: use another state folder")
    if version > VERSION:
        raise StoreError(
            f"the store {path} has format {version}, from a newer wsgram; this one reads up to {VERSION}. "
            "It has not been touched: upgrade wsgram, or use another state folder"
        )
    return version


def _prepare(db: sqlite3.Connection, path: Path) -> None:
    # With exclusive locking, WAL needs no shared memory, so it works on a network file system.
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    version = _version(db, path)
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "cache_size = -32768"):
        db.execute(f"PRAGMA {pragma}")
    db.execute("PRAGMA secure_delete = ON")  # destroyed proxies must not linger in free pages
    try:
        migrate(db, version, f"PRAGMA application_id = {_APPLICATION_ID}")
    except sqlite3.OperationalError as error:
        if not version or error.sqlite_errorname != "SQLITE_FULL":
            raise
        raise StoreError(
            f"cannot bring the store {path} to format {VERSION}, because the disk is full. Nothing is lost: "
            f"it needs about {path.stat().st_size // 2**20 + 1} MB of free space, for a short while"
        ) from error
    if fact(db, "secret") is None:
        db.execute("INSERT INTO facts VALUES ('secret', ?)", (secrets.token_hex(32),))
