"""The SQL for subscriptions and the messages that they are owed."""

import json
from collections.abc import Iterable
from sqlite3 import Connection
from typing import Any, NamedTuple

from wsgram.model.endpoint import Endpoint
from wsgram.model.plain import from_plain, to_plain

#: The topic of the subscription that the service makes for a job's `emails`.
MAIL_TOPIC = "mail"


class Subscription(NamedTuple):
    id: str
    owner: str
    job: str | None
    topic: str
    consumer: Endpoint
    producer: Endpoint
    use_notify: bool
    created: float
    terminates: float | None = None
    paused: bool = False


class Owed(NamedTuple):
    sequence: int
    queued: float
    message: str


def insert(db: Connection, subscription: Subscription, most: int) -> bool:
    """False if its job has `most` already, or is gone."""
    exists, others = db.execute(
        "SELECT (SELECT 1 FROM jobs WHERE id = ?1), "
        "(SELECT count(*) FROM subscriptions WHERE job = ?1 AND topic != ?2)",
        (subscription.job, MAIL_TOPIC),
    ).fetchone()
    if not exists or (others >= most and subscription.topic != MAIL_TOPIC):
        return False
    consumer, producer = (json.dumps(to_plain(end)) for end in (subscription.consumer, subscription.producer))
    row = (*subscription[:4], consumer, producer, *subscription[6:])
    db.execute("INSERT INTO subscriptions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
    return True


def by_id(db: Connection, key: str) -> Subscription | None:
    row = db.execute("SELECT * FROM subscriptions WHERE id = ?", (key,)).fetchone()
    return _subscription(row) if row else None


def of_job(db: Connection, job: str) -> list[Subscription]:
    return [_subscription(row) for row in db.execute("SELECT * FROM subscriptions WHERE job = ?", (job,))]


def set_paused(db: Connection, key: str, paused: bool) -> None:
    db.execute("UPDATE subscriptions SET paused = ? WHERE id = ?", (paused, key))


def set_termination(db: Connection, key: str, terminates: float | None) -> None:
    db.execute("UPDATE subscriptions SET terminates = ? WHERE id = ?", (terminates, key))


def remove(db: Connection, key: str) -> None:
    db.execute("DELETE FROM subscriptions WHERE id = ?", (key,))


def remove_of_job(db: Connection, job: str) -> None:
    db.execute("DELETE FROM subscriptions WHERE job = ? AND topic != ?", (job, MAIL_TOPIC))


def orphan(db: Connection, jobs: Iterable[str]) -> None:
    """The jobs are gone. Their subscriptions stay only to deliver what they are owed."""
    rows = [(job,) for job in jobs]
    db.executemany(
        "DELETE FROM subscriptions WHERE job = ? "
        "AND (paused OR NOT EXISTS (SELECT 1 FROM outbox WHERE subscription = subscriptions.id))",
        rows,
    )
    db.executemany("UPDATE subscriptions SET job = NULL WHERE job = ?", rows)


def earliest(db: Connection) -> float | None:
    select = "SELECT min(terminates) FROM subscriptions WHERE terminates IS NOT NULL"
    first: float | None = db.execute(select).fetchone()[0]
    return first


def remove_expired(db: Connection, now: float) -> None:
    db.execute("DELETE FROM subscriptions WHERE terminates <= ?", (now,))


def enqueue(db: Connection, job: str, topic: str, message: str, now: float, most: int) -> list[str]:
    """Owe `message` to the job's subscribers, and give their keys. Past `most`, a subscription's oldest is dropped."""
    keys = [key for (key,) in db.execute("SELECT id FROM subscriptions WHERE job = ? AND topic = ?", (job, topic))]
    for key in keys:
        db.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?)", (key, now, message))
        db.execute(
            "DELETE FROM outbox WHERE subscription = ?1 AND sequence <= "
            "(SELECT sequence FROM outbox WHERE subscription = ?1 ORDER BY sequence DESC LIMIT 1 OFFSET ?2)",
            (key, most),
        )
    return keys


def with_debts(db: Connection) -> list[str]:
    return [key for (key,) in db.execute("SELECT DISTINCT subscription FROM outbox")]


def owed(db: Connection, key: str, after: int) -> tuple[Subscription | None, list[Owed]]:
    rows = db.execute(
        "SELECT sequence, queued, message FROM outbox WHERE subscription = ? AND sequence > ? ORDER BY sequence",
        (key, after),
    ).fetchall()
    return by_id(db, key), [Owed(*row) for row in rows]


def delivered(db: Connection, key: str, sequence: int) -> None:
    db.execute("DELETE FROM outbox WHERE subscription = ? AND sequence <= ?", (key, sequence))
    db.execute(
        "DELETE FROM subscriptions WHERE id = ?1 AND job IS NULL "
        "AND NOT EXISTS (SELECT 1 FROM outbox WHERE subscription = ?1)",
        (key,),
    )


def _subscription(row: Any) -> Subscription:
    key, owner, job, topic, consumer, producer, use_notify, created, terminates, paused = row
    consumer, producer = (from_plain(Endpoint, json.loads(text)) for text in (consumer, producer))
    return Subscription(key, owner, job, topic, consumer, producer, bool(use_notify), created, terminates, bool(paused))
