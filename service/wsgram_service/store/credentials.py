"""The SQL for delegated credentials."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import NamedTuple


class Credential(NamedTuple):
    id: str
    owner: str
    pem: str
    expires: float  # the proxy's own end
    terminates: float  # the resource's, which is never later


def insert(db: Connection, credential: Credential, most: int) -> bool:
    """False if its owner has `most` already."""
    if db.execute("SELECT count(*) FROM credentials WHERE owner = ?", (credential.owner,)).fetchone()[0] >= most:
        return False
    db.execute("INSERT INTO credentials VALUES (?, ?, ?, ?, ?)", credential)
    return True


def update(db: Connection, credential: Credential) -> None:
    db.execute(
        "UPDATE credentials SET pem = ?, expires = ?, terminates = ? WHERE id = ?", (*credential[2:], credential.id)
    )


def find(db: Connection, owner: str, keys: Iterable[str], now: float) -> dict[str, Credential]:
    """Those of the owner's that have not ended."""
    select = "SELECT * FROM credentials WHERE id = ? AND owner = ? AND terminates > ?"
    return {row[0]: Credential(*row) for key in keys for row in db.execute(select, (key, owner, now))}


def remove(db: Connection, owner: str, key: str) -> None:
    db.execute("DELETE FROM credentials WHERE id = ? AND owner = ?", (key, owner))


def earliest(db: Connection) -> float | None:
    first: float | None = db.execute("SELECT min(terminates) FROM credentials").fetchone()[0]
    return first


def remove_expired(db: Connection, now: float) -> None:
    db.execute("DELETE FROM credentials WHERE terminates <= ?", (now,))


def set_termination(db: Connection, credential: Credential) -> None:
    db.execute(
        "UPDATE credentials SET terminates = min(?, expires) WHERE id = ?", (credential.terminates, credential.id)
    )


def end_by(db: Connection, owner: str, key: str, when: float) -> None:
    db.execute("UPDATE credentials SET terminates = min(terminates, ?) WHERE id = ? AND owner = ?", (when, key, owner))
