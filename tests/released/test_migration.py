"""A store of the release becomes one of today with all that it held, or else stays as it was."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

import wsgram
from tests.released.make_state import STATES
from tests.support import disks
from tests.support.jobs import counted, runs, shell
from tests.support.service import Service, alive, eventually, stopped
from wsgram.wire.notification import write_notice
from wsgram_service.store import schema
from wsgram_service.store.records import decode_job, decode_notice

ONLY_FORK = '[service]\nmanagers = ["Fork"]\n'
FIELD_NAMES = '"job_id":"doomed":'
#: Kills its own process at the statement that would raise the version, when all rows have been rewritten.
KILLED = """
import os, sqlite3, sys
from wsgram_service.store.migrations import migrate
db = sqlite3.connect(sys.argv[1], isolation_level=None)
for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "cache_size = 10"):
    db.execute(f"PRAGMA {pragma}")
db.set_trace_callback(lambda statement: "user_version" in statement and os.kill(os.getpid(), 9))
migrate(db, 1, "SELECT 1")
"""


def released_store(path, messages=(), copies=0):
    """The stored folder's, with these messages in its outbox, and so many more finished jobs."""
    with closing(sqlite3.connect(path)) as db:
        db.executescript((STATES / "format-1/store.sql").read_text())
        db.execute("DELETE FROM outbox")
        queue = "INSERT INTO outbox (subscription, queued, message) SELECT id, 0, CAST(? AS TEXT) FROM subscriptions"
        db.executemany(queue, [(message,) for message in messages])
        (serial,) = db.execute("SELECT serial FROM jobs WHERE job_id = 'uuid:done'").fetchone()
        db.executemany(
            "INSERT INTO jobs (id, owner, job_id, manager, state, live, ended, record) "
            "SELECT ?1, owner, ?1, manager, state, live, ended, record FROM jobs WHERE serial = ?2",
            ((f"copy-{number}", serial) for number in range(copies)),
        )
        db.commit()
        db.execute("PRAGMA journal_mode = WAL")
    return path


def contents(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def events(path):
    with closing(schema.open_store(path)) as db:
        return [event for (event,) in db.execute("SELECT CAST(event AS BLOB) FROM outbox ORDER BY sequence")]


def test_undelivered_messages_go_out_as_the_release_wrote_them(tmp_path, samples):
    messages = samples("messages")
    migrated = events(released_store(tmp_path / schema.FILE, messages))
    assert [write_notice(decode_notice(event.decode())) for event in migrated] == messages


@pytest.mark.parametrize(
    ("state", "end"),
    [("Done", "Exit code 0."), ("Done", "Exit code 255."), ("Failed", "Exit code 3."), ("Failed", "caf\udce9\n<1>.")],
)
def test_an_undelivered_letter_says_what_it_would_have(tmp_path, state, end):
    letter = {"job": "id", "name": "my \udce9 job", "state": state, "end": end}
    (event,) = events(released_store(tmp_path / schema.FILE, [json.dumps(letter)]))
    notice = decode_notice(event.decode())
    said = notice.fault.description if notice.fault else f"Exit code {notice.exit_code}."
    assert (notice.name, notice.state, said) == (letter["name"], state, end)


def test_a_damaged_message_stays_so_and_spoils_nothing_else(tmp_path):
    damaged = [b"", b"<job:cut", b"<a/>", b"{}", b"[1]", b"\xff\xfe"]
    *kept, last = events(released_store(tmp_path / schema.FILE, [*damaged, '{"name":"x","state":"Done","end":"4."}']))
    assert kept == damaged
    assert decode_notice(last.decode()).exit_code == 4


def test_a_kill_in_the_middle_leaves_the_old_store_whole(tmp_path):
    path = released_store(tmp_path / schema.FILE, copies=2000)
    before = contents(path)
    assert subprocess.run([sys.executable, "-c", KILLED, path], timeout=100).returncode == -9
    assert (tmp_path / f"{schema.FILE}-wal").stat().st_size > 2**19
    assert contents(shutil.copytree(tmp_path, tmp_path / "copy") / schema.FILE) == before
    with closing(schema.open_store(path)) as db:
        keys = [decode_job(record).idempotency_key for (record,) in db.execute("SELECT record FROM jobs")]
    assert keys.count("uuid:done") == 2001


@pytest.mark.parametrize("room", [0, 2**18])
def test_a_full_disk_leaves_the_old_store_whole(tmp_path, room):
    with disks.small_disk(tmp_path, 16):
        path = released_store(tmp_path / schema.FILE, copies=2000)
        before = contents(path)
        with disks.full(tmp_path, but=room), pytest.raises(schema.StoreError, match=r"to format \d.*is full.*needs"):
            schema.open_store(path)
        assert contents(path) == before
        schema.open_store(path).close()
        assert contents(path)[0] == schema.VERSION


def test_the_release_refuses_a_newer_store_and_leaves_it_untouched(tmp_path, release):
    service = Service(tmp_path, ONLY_FORK)
    service.start().kill()
    before = {path: path.read_bytes() for path in service.state.glob(f"{schema.FILE}*")}
    refused = service.run("serve", program=release.bin / "wsgram")
    assert refused.returncode and "from a newer wsgram" in refused.stderr
    assert {path: path.read_bytes() for path in service.state.glob(f"{schema.FILE}*")} == before


@pytest.mark.parametrize("restored", [False, True], ids=["store", "backup"])
def test_job_ids_hold_and_a_job_that_was_being_destroyed_goes(tmp_path, release, restored):
    service, ran = Service(tmp_path, ONLY_FORK), tmp_path / "ran"
    with closing(service):
        with service.start([release.bin / "wsgram"]).client(transport="direct") as client:
            finished, destroyed = (client.submit(counted(ran, name), job_id=f"uuid:{name}") for name in "ab")
            live = client.submit(replace(counted(ran, "c"), hold_state="Pending", name=FIELD_NAMES), job_id="uuid:c")
            going = client.submit(shell("echo $$; exec sleep 100"), job_id="uuid:going")
            assert finished.wait(60).succeeded and destroyed.wait(60).succeeded
            destroyed.destroy()
            pid = int(eventually(going.output))
            with stopped(service.agent_pid):
                hasty = service.client(transport="direct", timeout=3, retry_seconds=0)
                with hasty, pytest.raises(wsgram.UnreachableError):  # the answer waits for the job's end
                    hasty.job(going.id).destroy()
                assert service.run("backup", tmp_path / "backup", program=release.bin / "wsgram").returncode == 0
                service.kill()
        assert '"doomed":true' in "".join(contents(tmp_path / "backup" / schema.FILE)[1])
        if restored:
            assert service.run("restore", tmp_path / "backup").returncode == 0

        with service.start().client(transport="direct") as client:
            assert client.submit(counted(ran, "again"), job_id="uuid:a").id == finished.id
            live = client.submit(counted(ran, "again"), job_id="uuid:c")
            assert live.status().name == FIELD_NAMES
            eventually(lambda: going.id not in [status.id for status in client.jobs()])
            assert not alive(pid)
            for used in ("uuid:b", "uuid:going"):
                with pytest.raises(wsgram.JobIdUsedFault):
                    client.submit(counted(ran, "again"), job_id=used)
            live.release()
            assert live.wait(60).succeeded
    assert sorted(runs(ran)) == ["a", "b", "c"]
