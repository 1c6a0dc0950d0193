"""Uploads that stall, are cut off or come twice, through a real service."""

import contextlib
import os
import subprocess

import pytest

from tests.support.file_servers import contents, lay_out
from tests.support.jobs import shell
from tests.support.service import BIN, eventually
from tests.support.staging import NAMED, folder_of, tar
from wsgram.model.description import IndexRange
from wsgram.model.states import State


def waiting(client, script="true", **fields):
    return client.submit(shell(script, awaits_upload=True, **NAMED, **fields))


@contextlib.contextmanager
def upload(job, body, sent=0):
    """Sends so much of the body. Gives a function that sends the rest, and returns the status and the text."""
    with job._channel.connections.borrow(job.endpoint.address) as connection:
        connection.putrequest("PUT", f"/wsgram/jobs/{job.id}/files")
        connection.putheader("Content-Length", str(len(body)))
        connection.endheaders(body[:sent])

        def finish():
            connection.send(body[sent:])
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

        try:
            yield finish
        finally:
            connection.close()


def put(job, body):
    with upload(job, body) as finish:
        return finish()


def begun(folder):
    return eventually(lambda: list(folder.glob(".upload-*/new/a")))


@pytest.mark.parametrize("sent", [1024, -1])
def test_a_late_upload_is_refused_and_changes_nothing(client, tmp_path, sent):
    job = waiting(client, "echo result >b")
    with upload(job, tar(a="late", b="late", c="late"), sent) as finish:
        begun(folder_of(job))
        assert put(job, tar(a="first", b="first")) == (200, "")
        job.wait(60).check()
        assert finish()[0] == 409
    job.fetch(into=tmp_path)
    assert contents(tmp_path) == {"a": "first", "b": "result\n"}
    assert not list(folder_of(job).glob(".upload-*"))


def test_a_cut_upload_leaves_nothing(client):
    job = waiting(client)
    folder = folder_of(job)
    with upload(job, tar(a="1", b="2"), -1):
        begun(folder)
    eventually(lambda: not folder.exists())
    assert put(job, tar(a="1", b="2" * 2000)[:2048])[0] == 500
    assert (folder.exists(), job.status().state) == (False, State.UNSUBMITTED)
    assert put(job, tar(c="3"))[0] == 200
    assert (contents(folder / "work"), (folder / "inputs").read_bytes()) == ({"c": "3"}, b"c\0")


@pytest.mark.parametrize(("end", "status"), [("terminate", 409), ("destroy", 404)])
def test_an_upload_to_a_job_that_has_ended_meanwhile_recreates_nothing(client, end, status):
    job = waiting(client)
    folder = folder_of(job)
    with upload(job, tar(a="1", **{"deep/b": "2"}), 1024) as finish:
        begun(folder)
        getattr(job, end)()
        if end == "destroy":
            eventually(lambda: not folder.exists())
        assert finish()[0] == status
    assert not folder.exists()


@pytest.mark.parametrize("array", [None, IndexRange(1, 2)])
def test_an_upload_that_landed_unknown_to_the_service_is_replaced_by_its_repeat(client, tmp_path, array):
    job = waiting(client, "cat a", array=array, shared_workspace=bool(array))
    work = folder_of(job.sub_jobs()[0] if array else job) / "work"
    subprocess.run([BIN / "wsgram-agent", "files", "put", work], input=tar(a="old", b="old"), check=True)
    assert put(job, tar(a="new"))[0] == 200
    job.wait(60).check()
    assert contents(work) == {"a": "new"}


def test_an_upload_to_a_workspace_in_use_replaces_nothing(client, tmp_path):
    bulk = waiting(client, "echo $WSGRAM_ARRAY_INDEX >>result", array=IndexRange(1, 2), shared_workspace=True)
    first = bulk.sub_jobs()[0]
    assert put(first, tar(a="1"))[0] == 200
    first.wait(60).check()
    status, text = put(bulk, tar(b="2", result="mine"))
    assert (status, "has another 'result'" in text) == (500, True)
    assert put(bulk, tar(a="1", c="3"))[0] == 200
    bulk.wait(60).check()
    bulk.fetch(into=tmp_path)
    assert contents(tmp_path) == {"a": "1", "c": "3", "result": "1\n2\n"}


def test_an_upload_does_not_land_after_the_service_that_agreed_has_died(tmp_path):
    unread, stdout = os.pipe()
    os.close(unread)
    words = [BIN / "wsgram-agent", "files", "put", tmp_path / "job/work", "token", "22"]
    lay_out(tmp_path, {"job/work/a": "result"})
    done = subprocess.run(words, input=tar(a="late") + b"tokenR", stdout=stdout, stderr=subprocess.PIPE)
    os.close(stdout)
    assert (done.returncode, contents(tmp_path)) == (1, {"job/work/a": "result"})


@pytest.mark.parametrize(("umask", "mode"), [(None, 0o755), (0o077, 0o700), (0o002, 0o775)])
def test_folders_that_an_upload_implies_follow_the_umask_of_the_job(client, umask, mode):
    job = waiting(client, umask=umask)
    assert put(job, tar(**{"deep/a": "1"}))[0] == 200
    assert (folder_of(job) / "work/deep").stat().st_mode & 0o777 == mode


def test_a_full_disk_is_named_and_keeps_nothing(tmp_path, mount):
    disk = mount(tmp_path / "disk")
    words = [BIN / "wsgram-agent", "files", "put", disk / "job/work"]
    done = subprocess.run(words, input=tar(a="1", big="x" * 2**19), capture_output=True)
    assert done.stderr.decode() == f"cannot write '{disk}/job/work/big': No space left on device\n"
    assert (done.returncode, contents(disk)) == (1, {})
