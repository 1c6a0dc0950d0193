"""Output and workspaces that are gone, as a user meets them."""

import os
from functools import partial

import pytest

import wsgram
from tests.support import schedulers
from tests.support.file_servers import contents, lay_out
from tests.support.jobs import shell
from tests.support.service import Service, eventually
from tests.support.staging import NAMED, folder_of, purge, transfers
from wsgram.model.states import State


def get(job, what):
    with job._channel.connections.borrow(job.endpoint.address) as connection:
        connection.request("GET", f"/wsgram/jobs/{job.id}/{what}")
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


@pytest.mark.parametrize("files_only", [False, True])
def test_what_is_purged_is_an_error_and_what_is_empty_is_not(service, client, tmp_path, files_only):
    job = client.submit(shell("echo out; mkdir results; echo 1 >results/a", **NAMED))
    job.wait(60).check()
    assert (job.output("stderr"), get(job, "stderr")) == (b"", (200, ""))
    purge(folder_of(job), files_only)
    for stream in ("stdout", "stderr"):
        with pytest.raises(wsgram.WsgramError, match=f"{stream}.*is gone"):
            job.output(stream)
        status, text = get(job, stream)
        assert (status, "is gone" in text) == (404, True)
    for paths in (None, ["results"], ["results/a"]):
        with pytest.raises(wsgram.WsgramError, match=r"gone.*purge"):
            job.fetch(paths, tmp_path)
    done = service.run("output", job.id)
    assert (done.returncode != 0, "is gone" in done.stderr) == (True, True)


def test_an_empty_workspace_is_fetched(client, tmp_path):
    job = client.submit(shell("true", workspace=True))
    job.wait(60).check()
    assert job.fetch(into=tmp_path) == []


def test_run_fails_if_the_output_is_purged_under_the_job(service):
    done = service.run("run", "--", "/bin/sh", "-c", 'echo 1; rm "$(readlink /proc/$$/fd/1)"; echo 2')
    assert (done.returncode, "is gone" in done.stderr) == (125, True)


@pytest.mark.parametrize("now", [None, "", "another job's output\n"])
def test_one_who_follows_the_output_is_told_of_a_change(client, now):
    job = client.submit(shell("echo first; exec sleep 600", **NAMED))
    stream = job.stream()
    assert next(stream) == b"first\n"
    path = folder_of(job) / "stdout"
    path.unlink() if now is None else path.write_text(now)
    with pytest.raises(wsgram.WsgramError, match="gone"):
        next(stream)
    if now is None:
        with pytest.raises(wsgram.WsgramError, match="gone"):
            job.output()
    job.destroy()


@pytest.mark.parametrize("files_only", [False, True])
def test_a_purged_workspace_is_not_staged_out_as_an_empty_one(client, tmp_path, files_only):
    out = transfers(("file://${GLOBUS_WORKSPACE}/", f"{tmp_path}/"))
    job = client.submit(shell("echo 1 >a", stage_out=out, hold_state=State.STAGE_OUT, **NAMED))
    eventually(lambda: job.status().holding)
    purge(folder_of(job), files_only)
    job.release()
    assert "purged" in job.wait(60).fault.description


@pytest.fixture(
    scope="module", params=["Fork", pytest.param("Slurm", marks=[pytest.mark.long, pytest.mark.timeout(300)])]
)
def submit(request, tmp_path_factory):
    if request.param == "Fork":
        yield request.getfixturevalue("client").submit
        return
    config = "[managers.Slurm]\nmin_poll_seconds = 0.2\nlate_file_seconds = 2\n"
    with (
        schedulers.scheduler("Slurm") as cluster,
        Service(tmp_path_factory.mktemp("slurm"), config, environment=cluster.environment) as service,
        service.client() as client,
    ):
        yield partial(client.submit, manager="Slurm")


@pytest.mark.parametrize("lost", ["all", "files", "one", "nothing"])
@pytest.mark.parametrize("hold", [State.STAGE_IN, State.PENDING])
def test_a_job_starts_only_with_its_inputs(submit, tmp_path, hold, lost):
    lay_out(tmp_path, {"data/a": "1", "b": "2"})
    staged = transfers((tmp_path / "b", "file://${GLOBUS_WORKSPACE}/"))
    description = shell('touch "$1"', tmp_path / "ran", hold_state=hold, stage_in=staged, **NAMED)
    job = submit(description, inputs=[tmp_path / "data"])
    eventually(lambda: job.status().holding)
    if lost == "one":
        (folder_of(job) / "work/data/a").unlink()
    elif lost != "nothing":
        purge(folder_of(job), files_only=lost == "files")
    job.release()
    status = job.wait(120)
    assert status.succeeded is status.ran is (tmp_path / "ran").exists() is (lost == "nothing")
    if status.fault:
        assert ("input 'data/a' is gone" if lost == "one" else "input files are gone") in status.fault.description


@pytest.mark.parametrize("files_only", [False, True])
def test_nor_without_what_was_staged_in(submit, tmp_path, files_only):
    staged = transfers((lay_out(tmp_path, {"a": "1"}) / "a", "file://${GLOBUS_WORKSPACE}/"))
    job = submit(shell("true", hold_state=State.PENDING, stage_in=staged, **NAMED))
    eventually(lambda: job.status().holding)
    purge(folder_of(job), files_only)
    job.release()
    status = job.wait(120)
    assert (status.ran, "gone" in status.fault.description) == (False, True)


@pytest.mark.parametrize("now", ["", "another job's output\n"])
def test_output_that_is_changed_after_the_end_is_an_error(submit, now):
    job = submit(shell("echo out", **NAMED))
    job.wait(120).check()
    (folder_of(job) / "stdout").write_text(now)
    with pytest.raises(wsgram.WsgramError, match="truncated or replaced"):
        job.output()
    assert get(job, "stdout")[0] == 500


def test_the_tasks_of_a_bulk_job_may_delete_their_inputs(submit, tmp_path):
    lay_out(tmp_path, {"a": "1"})
    assert submit(shell("rm -f a", array=wsgram.IndexRange(1, 3)), inputs=[tmp_path / "a"]).wait(120).succeeded


def test_output_that_is_purged_after_the_end_is_an_error(submit):
    job = submit(shell("echo out", **NAMED))
    job.wait(120).check()
    assert (job.output(), job.output("stderr")) == (b"out\n", b"")
    purge(folder_of(job), files_only=True)
    with pytest.raises(wsgram.WsgramError, match="is gone"):
        job.output()


def test_an_input_that_comes_back_does_not_undo_work_on_its_original(client, tmp_path, monkeypatch):
    monkeypatch.chdir(lay_out(tmp_path, {"edited": "1", "changed": "1", "real": "1", "link": "->real", "lost": "1"}))
    for name in os.listdir():
        os.utime(name, (1e9, 1e9))
    job = client.submit(shell("echo 2 >changed; echo 3 >result"), inputs=["edited", "changed", "link", "lost"])
    job.wait(60).check()
    lay_out(tmp_path, {"edited": "a day's work"})
    os.unlink("lost")
    with pytest.raises(wsgram.MissingFilesError, match=r"^not fetched: 'edited': the file here [^\n]*$"):
        job.fetch()
    unchanged = {"real": "1", "link": "->real", "lost": "1"}
    assert contents(tmp_path) == unchanged | {"edited": "a day's work", "changed": "2\n", "result": "3\n"}
    assert job.fetch(["edited"])[0].read_text() == "1"


def test_a_fetch_to_a_full_disk_says_so_and_keeps_the_old_file(client, tmp_path, mount):
    disk = lay_out(mount(tmp_path / "disk"), {"big": "old"})
    job = client.submit(shell("head -c 600000 /dev/zero >big"), outputs=["big"])
    job.wait(60).check()
    with pytest.raises(wsgram.WsgramError, match="big': No space left"):
        job.fetch(into=disk)
    assert contents(disk) == {"big": "old"}
