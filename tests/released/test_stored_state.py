"""What a release stored opens whole: its store, its journal and its credentials."""

import getpass
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import wsgram
from tests.released.make_state import CONSUMER, MADE_IN, STATES
from tests.support import consumers
from tests.support.jobs import shell
from tests.support.service import Service
from wsgram_service.store import schema

#: The folders grow older with each day.
FOREVER = "[retention]\nfinished_seconds = 1e10\njob_id_seconds = 1e10\njournal_seconds = 1e10\n"


def lay_out(stored, service, consumer):
    service.state.mkdir(mode=0o700)
    for part in ("credentials", "agent"):
        shutil.copytree(stored / part, service.state / part)
    for path in service.state.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)  # git keeps no modes
    shutil.copytree(stored / "spool", service.home / ".wsgram/spool")
    script = (stored / "store.sql").read_text().replace(str(MADE_IN), str(service.folder)).replace(CONSUMER, consumer)
    with closing(sqlite3.connect(service.state / schema.FILE)) as db:
        db.executescript(script.replace('"account":"root"', f'"account":"{getpass.getuser()}"'))
        db.execute("UPDATE credentials SET expires = 4e9, terminates = 4e9")
        db.commit()


def test_the_current_format_has_a_stored_folder():
    assert any(f"user_version = {schema.VERSION};" in path.read_text() for path in STATES.glob("*/store.sql"))


@pytest.mark.parametrize("stored", sorted(STATES.iterdir()), ids=lambda path: path.name)
def test_a_released_state_folder_opens_whole(stored, tmp_path):
    ids, service = json.loads((stored / "ids.json").read_text()), Service(tmp_path, FOREVER)
    with consumers.Consumer() as consumer:
        lay_out(stored, service, consumer.address)
        with service, service.client(transport="direct") as client:
            job = {name: client.job(key) for name, key in ids.items()}
            assert (job["done"].status().exit_code, job["done"].output()) == (3, b"kept\n")
            assert job["failed"].status().fault.path == "/no/such/program"
            assert [task.exit_code for task in job["bulk"].sub_job_statuses()] == [0, 1]
            assert job["journaled"].wait(30).exit_code == 7
            assert client.delegated(ids["credential"]).termination_time()

            assert client.submit(shell("false"), job_id="uuid:done") == job["done"]
            with pytest.raises(wsgram.JobIdUsedFault):
                client.submit(shell("true"), job_id="uuid:destroyed")

            for name in ("held", "workflow"):
                job[name].release()
                assert job[name].wait(30).succeeded
            assert job["held"].output() == b"caf\xe9 \x01"
            assert [each.output() for each in job["workflow"].sub_jobs()] == [b"first\n", b"second\n"]
            assert consumer.to_the_end(job["held"]) == ["Pending-Hold", "Pending", "Active", "CleanUp", "Done"]
