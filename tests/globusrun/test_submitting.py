import re
import signal
import socket
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.commands import line_with
from tests.support.globusrun import Globusrun, shown_states
from tests.support.jobs import counted, gated, runs, shell
from tests.support.service import Service
from wsgram import Endpoint, JobDescription, MultiJobDescription
from wsgram.gsi.locations import find_credential
from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.staging import Staging, Transfer


def termination_time(stderr):
    return datetime.strptime(re.search("Termination time: (.*) GMT", stderr)[1] + "Z", "%m/%d/%Y %H:%M%z")


def near(moment, hours):
    return abs(moment - datetime.now(UTC) - timedelta(hours=hours)) < timedelta(minutes=5)


def test_the_progress_lines(globusrun, client):
    done = globusrun("-submit", "-o", "job.epr", "-c", "/bin/echo", "unseen")
    assert done.stdout == ""
    assert re.fullmatch(
        r"Submitting job\.\.\.Done\.\n"
        r"Job ID: uuid:[0-9a-f-]{36}\n"
        r"Termination time: \d\d/\d\d/\d{4} \d\d:\d\d GMT\n"
        r"Current job state: Active\nCurrent job state: CleanUp\nCurrent job state: Done\n"
        r"Destroying job\.\.\.Done\.\n",
        done.stderr,
    )
    assert near(termination_time(done.stderr), 24)
    with pytest.raises(ResourceUnknownFault):
        client.job(globusrun.job_id()).status()


@pytest.mark.parametrize(
    ("description", "code", "said"),
    [
        (shell("exit 3"), 3, ""),
        (shell("kill -9 $$"), 137, r"globusrun-ws: Job failed: .*SIGKILL.*\n"),
        (
            JobDescription("/bin/nothere"),
            125,
            r'globusrun-ws: Job failed: Invalid executable path "/bin/nothere"\.\n.+',
        ),
        (
            shell("true", stage_out=Staging([Transfer("file:///no/such", "file:///no/where")])),
            125,
            r"globusrun-ws: Job failed: Staging error for RSL element fileStageOut\.\n.*/no/such.*",
        ),
        (MultiJobDescription([shell("true"), shell("exit 4")]), 4, r"globusrun-ws: Sub-job 1: Done, exit code 4\n"),
    ],
)
def test_exit_codes_and_what_quiet_still_says(globusrun, description, code, said):
    done = globusrun("-submit", "-q", "-f", globusrun.file(description), code=code)
    assert re.fullmatch(said, done.stderr, re.DOTALL), done.stderr


def test_the_words_of_a_command_arrive_as_they_are(globusrun):
    words = [b"-q", b"--", b"", b"a b\n", b"${HOME}", b"<&>", b"\xff\x01"]
    done = globusrun("-submit", "-s", "-q", "-c", "--", "printf", "[%s]", *words, text=False)
    assert (done.stdout, done.stderr) == (b"".join(b"[%s]" % word for word in words), b"")


def test_a_refusal_leaves_the_epr_file_but_saves_the_id(globusrun, tmp_path):
    (tmp_path / "job.epr").write_text("earlier")
    done = globusrun("-submit", "-Ft", "Slrum", "-o", "job.epr", "-Io", "id", "-c", "true", code=255)
    assert done.stderr.startswith("Submitting job...Failed.\nglobusrun-ws: Error submitting job\n")
    assert "Fork" in done.stderr
    assert (tmp_path / "job.epr").read_text() == "earlier" and (tmp_path / "id").read_text().startswith("uuid:")


@pytest.mark.parametrize("words", [("-o", "no/folder"), ("-o", "job.xml"), ("-o", "a", "-Io", "./a"), ("-so", ".")])
def test_a_file_that_cannot_be_written_means_no_job(globusrun, tmp_path, words):
    done = globusrun("-submit", *words, "-f", globusrun.file(counted(tmp_path / "log", "a")), code=255)
    assert done.stderr.startswith(f"globusrun-ws: Error submitting job\n  {words[1]}: ")
    assert runs(tmp_path / "log") == [] and "<executable>" in (tmp_path / "job.xml").read_text()


def test_a_full_disk_does_not_lose_the_job(globusrun):
    done = globusrun("-submit", "-b", "-o", "/dev/full", "-c", "true", code=255)
    globusrun("-kill", "-j", re.search(r"https://\S+", done.stderr)[0])


def test_a_submission_id_gives_one_job(globusrun, tmp_path):
    job = globusrun.file(counted(tmp_path / "log", "a", "exit 5"))
    first = globusrun("-submit", "-b", "-Io", "id", "-f", job)
    saved = (tmp_path / "id").read_text().strip()
    assert f"Job ID: {saved}\n" in first.stderr
    (tmp_path / "id").write_text(f"{saved}\r\n", encoding="utf-16")
    globusrun("-submit", "-If", "id", "-f", job, code=5)
    assert "which is gone" in globusrun("-submit", "-I", saved, "-f", job, code=255).stderr
    assert runs(tmp_path / "log") == ["a"]


def test_termination_times(globusrun, client):
    done = globusrun("-submit", "-b", "-q", "-o", "job.epr", "-term", "+100:30", "-c", "true")
    assert (done.stdout, done.stderr) == ("", "")
    assert near(client.job(globusrun.job_id()).status().termination_time, 100.5)
    done = globusrun("-submit", "-term", "03/09/2131 16:05", "-c", "true", variables={"TZ": "EET-2"})
    assert "Termination time: 03/09/2131 14:05 GMT\n" in done.stderr
    assert "in the past" in globusrun("-submit", "-term", "01/01/2001 00:00", "-c", "true", code=255).stderr


def test_the_command_line_overrides_the_files_factory(globusrun, service, tmp_path):
    job = globusrun.file(shell("true", factory=Endpoint(f"{service.origin}/nothing/here", "Slrum")))
    globusrun("-submit", "-F", service.origin.removeprefix("https://"), "-Ft", "fork", "-f", job)
    (tmp_path / "factory.epr").write_text(f"{service.url}?Fork\n")
    globusrun("-submit", "-Ff", "factory.epr", "-f", job)


def test_who_the_service_must_be(globusrun):
    assert "createManagedJobResponse" in globusrun("-submit", "-self", "-p", "-dbg", "-c", "true").stderr
    done = globusrun("-submit", "-subject", "/O=Grid/CN=another", "-c", "true", code=255)
    assert "/O=Grid/CN=another" in done.stderr and "may exist" not in done.stderr


def test_the_timeout(globusrun):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        done = globusrun("-submit", "-T", "100", "-I", "mine", "-F", url, "-c", "true", code=255)
    assert "timed out" in done.stderr and "repeat with -I mine" in done.stderr


def test_ctrl_c_cancels_and_destroys(globusrun, client, tmp_path):
    with globusrun.started("-submit", "-J", "-o", "job.epr", "-f", globusrun.file(gated(tmp_path / "go"))) as process:
        line_with(process.stderr, "Active")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == (
            "Canceling...Canceled.\nDestroying job...Done.\nCleaning up any delegated credentials...Done.\n"
        )
        assert process.wait() == 130
    with pytest.raises(ResourceUnknownFault):
        client.job(globusrun.job_id()).status()


def test_ctrl_c_with_no_cleanup_leaves_the_job(globusrun, client, tmp_path):
    with globusrun.started("-submit", "-n", "-o", "job.epr", "-f", globusrun.file(gated(tmp_path / "go"))) as process:
        line_with(process.stderr, "Active")
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("", 130)
    (tmp_path / "go").touch()
    assert client.job(globusrun.job_id()).wait(60).succeeded


def test_a_second_ctrl_c_stops_the_waiting(globusrun):
    stubborn = ("sh", "-c", "trap '' TERM; echo ready; sleep 60")
    with globusrun.started("-submit", "-s", "-c", *stubborn) as process:
        line_with(process.stdout, "ready")
        line_with(process.stderr, "Active")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read(12) == "Canceling..."
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("\n", 130)


def test_it_rides_out_a_restart_on_a_site_with_a_short_lifetime(start_service, tmp_path):
    service = start_service("[retention]\nmax_lifetime_seconds = 7200\n")
    globusrun = Globusrun(service, tmp_path)
    job = globusrun.file(gated(tmp_path / "go", "echo after; exit 6"))
    with globusrun.started("-submit", "-s", "-F", service.url, "-f", job) as process:
        assert near(termination_time(line_with(process.stderr, "Termination")), 2)
        line_with(process.stderr, "Active")
        service.kill()
        (tmp_path / "go").touch()
        service.start()
        assert shown_states(process.stderr.read()) == ["CleanUp-Hold", "CleanUp", "Done"]
        assert (process.stdout.read(), process.wait()) == ("after\n", 6)


def test_the_personal_service_is_started_when_it_is_needed(tmp_path, monkeypatch):
    for name in ("WSGRAM_CREDENTIAL", "X509_USER_PROXY"):
        monkeypatch.delenv(name, raising=False)
    if proxy := find_credential():
        pytest.skip(f"with {proxy} the job would go to a grid service")
    personal = Service(tmp_path)
    try:
        made = personal.run("-submit", "-b", "-s", "-c", "echo", "hi", program="globusrun-ws")
        assert made.returncode == 0, made.stderr
        personal.run("stop")
        done = personal.run("-monitor", "-s", "-j", "-", program="globusrun-ws", input=made.stdout)
        assert (done.returncode, done.stdout) == (0, "hi\n")
    finally:
        personal.run("stop")
