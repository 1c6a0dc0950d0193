"""The store's tables, and how it is opened."""

import os
import secrets
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from wsgram.model.errors import WsgramError

FILE = "store.db"
#: A later version appends the SQL that migrates to it. The JSON in `record` and `description` is versioned with this.
_VERSIONS = (
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE jobs (
        serial INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, job_id TEXT, parent TEXT,
        manager TEXT NOT NULL, name TEXT, state TEXT NOT NULL, live INTEGER NOT NULL,
        terminates REAL,
        ended REAL,  -- only where retention applies: a settled job with no parent and no termination time
        record TEXT NOT NULL
    );
    CREATE INDEX jobs_of_owner ON jobs (owner);
    CREATE INDEX jobs_in_state ON jobs (owner, state);
    CREATE INDEX jobs_on_top ON jobs (owner) WHERE parent IS NULL;
    CREATE INDEX jobs_by_name ON jobs (owner, name) WHERE name IS NOT NULL;
    CREATE UNIQUE INDEX jobs_by_job_id ON jobs (owner, job_id) WHERE job_id IS NOT NULL;
    CREATE INDEX jobs_of_parent ON jobs (parent) WHERE parent IS NOT NULL;
    CREATE INDEX jobs_live ON jobs (live) WHERE live;
    CREATE INDEX jobs_terminating ON jobs (terminates) WHERE terminates IS NOT NULL;
    CREATE INDEX jobs_ended ON jobs (ended) WHERE ended IS NOT NULL;
    CREATE TABLE descriptions (serial INTEGER PRIMARY KEY, description TEXT NOT NULL);

    -- What is left of a destroyed job: enough to refuse its JobID, and to decide a dependency on it.
    CREATE TABLE graves (
        id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, job_id TEXT, state TEXT NOT NULL, exit_code INTEGER,
        buried REAL NOT NULL
    );
    CREATE INDEX graves_by_job_id ON graves (owner, job_id) WHERE job_id IS NOT NULL;
    CREATE INDEX graves_by_age ON graves (buried);
    -- What a destroyed job has left to remove: its spool folder, or the job at another service.
    CREATE TABLE litter (job TEXT NOT NULL UNIQUE, account TEXT NOT NULL, remote TEXT, credential TEXT, owner TEXT);
    CREATE INDEX litter_of_account ON litter (account);

    CREATE TABLE subscriptions (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL,
        job TEXT,  -- NULL once the job is gone: the subscription goes when its last message is delivered
        topic TEXT NOT NULL, consumer TEXT NOT NULL, producer TEXT NOT NULL, use_notify INTEGER NOT NULL,
        created REAL NOT NULL, terminates REAL, paused INTEGER NOT NULL
    );
    CREATE INDEX subscriptions_of_job ON subscriptions (job);
    CREATE INDEX subscriptions_terminating ON subscriptions (terminates) WHERE terminates IS NOT NULL;
    CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        subscription TEXT NOT NULL REFERENCES subscriptions ON DELETE CASCADE,
        queued REAL NOT NULL, message TEXT NOT NULL
    );
    CREATE INDEX outbox_of_subscription ON outbox (subscription);

    CREATE TABLE credentials (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, pem TEXT NOT NULL, expires REAL NOT NULL, terminates REAL NOT NULL
    );
    CREATE INDEX credentials_of_owner ON credentials (owner);
    CREATE INDEX credentials_terminating ON credentials (terminates);
    """,
)
VERSION = len(_VERSIONS)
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
    for number, script in enumerate(_VERSIONS[version:], version + 1):
        db.executescript(
            f"BEGIN; {script}; PRAGMA user_version = {number}; PRAGMA application_id = {_APPLICATION_ID}; COMMIT"
        )
        # So that an older wsgram finds the new version in the main file.
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    if fact(db, "secret") is None:
        db.execute("INSERT INTO facts VALUES ('secret', ?)", (secrets.token_hex(32),))
