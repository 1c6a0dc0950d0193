import re
import subprocess
from dataclasses import replace

import pytest

from tests.support import needs
from tests.support.commands import line_with
from tests.support.globusrun import shown_states
from tests.support.jobs import gated, reach, shell
from wsgram import IndexRange, MultiJobDescription, State
from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.staging import CleanUp, Deletion


def test_output_comes_while_the_job_runs(globusrun, tmp_path):
    job = gated(tmp_path / "go", "echo late >&2; head -c 3000000 /dev/zero")
    job = replace(job, arguments=["-c", f"echo early; {job.arguments[1]}", *job.arguments[2:]])
    with globusrun.started("-submit", "-s", "-se", "err", "-f", globusrun.file(job)) as process:
        assert process.stdout.readline() == "early\n"
        (tmp_path / "go").touch()
        assert process.stdout.read() == "\0" * 3000000
        assert shown_states(process.stderr.read()) == ["Active", "CleanUp-Hold", "CleanUp", "Done"]
        assert process.wait() == 0
    assert (tmp_path / "err").read_text() == "late\n"


def test_a_batch_job_waits_for_the_monitor_that_streams(globusrun, client, tmp_path):
    out = tmp_path / "named"
    out.write_text("from an earlier job\n")
    job = shell("echo a; echo b >&2; exit 2", stdout=out, stderr=out, clean_up=CleanUp([Deletion(out.as_uri())]))
    made = globusrun("-submit", "-b", "-s", "-o", "job.epr", "-f", globusrun.file(job))
    assert made.stdout == (tmp_path / "job.epr").read_text()
    reach(client.job(globusrun.job_id()), State.CLEAN_UP, holding=True)
    assert globusrun("-status", "-j", "job.epr").stdout == "Current job state: CleanUp-Hold\n"
    (tmp_path / "copy").write_text("before\n")
    done = globusrun("-monitor", "-so", "copy", "-j", "job.epr", code=2)
    assert done.stderr == (
        "Current job state: CleanUp-Hold\nCurrent job state: CleanUp\nCurrent job state: Done\nDestroying job...Done.\n"
    )
    assert (done.stdout, (tmp_path / "copy").read_text(), out.exists()) == ("", "before\na\nb\n", False)


def test_streaming_keeps_the_files_own_hold(globusrun):
    job = globusrun.file(shell("echo a", hold_state=State.PENDING))
    with globusrun.started("-submit", "-s", "-o", "job.epr", "-f", job) as process:
        line_with(process.stderr, "Pending-Hold")
        assert globusrun("-status", "-j", "job.epr").stdout == "Current job state: Pending-Hold\n"
        assert globusrun("-release", "-j", "job.epr").stderr == "Releasing job...Done.\n"
        assert (process.stdout.read(), process.wait()) == ("a\n", 0)


def test_a_failed_jobs_output_is_shown(globusrun, tmp_path):
    out = tmp_path / "named"
    job = shell("echo last words; kill $$", stdout=out, clean_up=CleanUp([Deletion(out.as_uri())]))
    assert globusrun("-submit", "-s", "-f", globusrun.file(job), code=143).stdout == "last words\n"


@pytest.mark.parametrize(
    ("description", "code", "output"),
    [
        (MultiJobDescription([shell("sleep 0.3; echo a"), shell("echo b")]), 0, "a\nb\n"),
        (MultiJobDescription([shell("echo a", label="first"), shell("echo b", after=["first"])]), 0, "a\nb\n"),
        (shell("echo $1; [ $1 != 2 ] || kill $$", "${GLOBUS_ARRAY_INDEX}", array=IndexRange(1, 3)), 143, "1\n2\n3\n"),
    ],
)
def test_sub_jobs_are_streamed_in_their_order(globusrun, description, code, output):
    assert globusrun("-submit", "-s", "-f", globusrun.file(description), code=code).stdout == output


def test_a_closed_pipe_ends_the_job(globusrun, client):
    chatter = ("sh", "-c", "for n in $(seq 600); do echo a; sleep 0.1; done")
    with globusrun.started("-submit", "-s", "-o", "job.epr", "-c", *chatter) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(60) == 141
    with pytest.raises(ResourceUnknownFault):
        client.job(globusrun.job_id()).status()


def test_output_that_cannot_be_saved_is_not_lost(globusrun):
    done = globusrun("-submit", "-so", "/dev/full", "-o", "job.epr", "-c", "echo", "a", code=255)
    assert "No space left" in done.stderr
    assert globusrun("-monitor", "-s", "-j", "job.epr").stdout == "a\n"


def test_results_in_a_workspace_are_not_destroyed(globusrun, client, tmp_path):
    job = globusrun.file(shell("echo a > result", workspace=True, outputs=["result"]))
    assert "wsgram fetch" in globusrun("-submit", "-o", "job.epr", "-f", job).stderr
    assert [path.read_text() for path in client.job(globusrun.job_id()).fetch(into=tmp_path)] == ["a\n"]


def test_status_monitor_and_kill_take_any_clients_job(globusrun, client, tmp_path):
    failed = client.submit(shell("kill $$"))
    failed.wait(60)
    done = globusrun("-status", "-j", failed.endpoint.handle)
    assert done.stdout == "Current job state: Failed\n" and done.stderr.startswith("globusrun-ws: Job failed: ")
    assert shown_states(globusrun("-monitor", "-j", failed.endpoint.handle, code=143).stderr) == ["Failed"]
    gone = globusrun("-status", "-j", failed.endpoint.handle, code=255)
    assert gone.stdout == "" and gone.stderr.startswith("globusrun-ws: Error querying job state\n")

    running = client.submit(gated(tmp_path / "go"))
    with globusrun.started("-monitor", "-j", running.endpoint.handle) as monitor:
        line_with(monitor.stderr, "Active")
        killed = globusrun("-kill", "-j", running.endpoint.handle)
        assert killed.stderr == "Requesting original job description...Done.\nDestroying job...Done.\n"
        assert monitor.wait(60) in (125, 255)  # it sees the job Failed, or already gone


def test_the_manuals_example(globusrun, tmp_path):
    script = re.search(r"```sh\n(.*?)```", (needs.ROOT / "docs/globusrun-ws.md").read_text(), re.DOTALL)[1]
    done = subprocess.run(["sh", "-ec", script], env=globusrun.environment, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert re.fullmatch(rb"hello\n<.*>\nCurrent job state: \S+\nlater\n", done.stdout, re.DOTALL)
