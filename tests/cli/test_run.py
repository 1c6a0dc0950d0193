import json
import os
import re
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from tests.support.commands import called, line_with, on_terminal, started
from tests.support.relay import Relay
from wsgram import Endpoint, IndexRange, JobDescription, MultiJobDescription, formats

JOBS = Path(__file__).parents[1] / "jobs"


def job_id(stderr):
    return re.search(r"job ([0-9a-f-]{36})", stderr)[1]


def test_output_states_and_exit_code(service):
    result = service.run("run", "--", "sh", "-c", r"printf 'a\377'; echo b >&2; exit 3", text=False)
    assert (result.returncode, result.stdout) == (3, b"a\xff")
    assert result.stderr.splitlines()[1:] == [b"wsgram: Active", b"b", b"wsgram: CleanUp", b"wsgram: Done, exit code 3"]


def test_words_arrive_as_they_are(service):
    words = [b"--", b"-f", b"", b"a b\n", b"${HOME}", b"$(id)", b"\xff\x01", "é".encode()]
    result = service.run("run", "-q", "printf", "[%s]", *words, text=False, env={**service.environment, "LC_ALL": "C"})
    assert (result.stdout, result.stderr) == (b"".join(b"[%s]" % word for word in words), b"")


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["sh", "-c", "kill -9 $$"], 137, "SIGKILL"),
        (["/no/such"], 125, "/no/such"),
        (["-Ft", "Slrum", "true"], 125, "Fork"),
        (["--in", "absent", "true"], 2, "absent"),
        (["--out", "absent", "true"], 125, "absent"),
        (["--after", "ffffffffff", "true"], 125, "ffffffffff"),
    ],
)
def test_failures(service, words, code, said):
    result = called(service, "run", "-q", *words)
    assert (result.returncode, result.stdout) == (code, "")
    assert said in result.stderr and "Traceback" not in result.stderr


def test_a_program_in_the_present_directory(service, tmp_path):
    (tmp_path / "prog").write_text("#!/bin/sh\npwd\n")
    (tmp_path / "prog").chmod(0o755)
    assert "add --here" in called(service, "run", "./prog", cwd=tmp_path).stderr
    assert service.run("run", "--here", "./prog", cwd=tmp_path).stdout == f"{tmp_path}\n"


def test_it_loads_nothing_heavy(service):
    words = [sys.executable, "-X", "importtime", "-m", "wsgram", "run", "true"]
    result = subprocess.run(words, env=service.environment, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("| ")[2].strip() for line in result.stderr.splitlines()}
    assert "wsgram.client" in loaded
    assert not loaded & {"zeep", "requests", "cryptography", "importlib.metadata", "rich", "twisted", "logging"}


def test_output_is_live_and_ctrl_c_cancels(service, client):
    with started(service, "run", "sh", "-c", "echo up; exec sleep 100") as process:
        assert process.stdout.readline() == "up\n"
        process.send_signal(signal.SIGINT)
        stdout, stderr = process.communicate(timeout=60)
    assert (process.returncode, stdout) == (130, "")
    assert client.job(job_id(stderr)).status().fault.cause == "cancelled"


def test_ctrl_c_during_the_submission_cancels_too(start_service):
    service = start_service(secure=False)
    with Relay(service.url) as relay:

        def interrupt():
            process.send_signal(signal.SIGINT)
            line_with(process.stderr, "will be cancelled")

        relay.plan = [interrupt]
        with started(service, "run", "-F", relay.url, "sleep", "100") as process:
            assert process.wait(60) == 130
    with service.client(transport="direct") as client:
        assert [status.fault.cause for status in client.jobs()] == ["cancelled"]


def test_a_closed_pipe_ends_the_job(service, client):
    with started(service, "run", "sh", "-c", "while echo more; do sleep .01; done") as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait(60) == 141
        stderr = process.stderr.read()
    assert "Traceback" not in stderr
    assert client.job(job_id(stderr)).wait(60).fault.cause == "cancelled"


def test_a_full_stdout_is_no_success(service):
    with open("/dev/full", "w") as full, started(service, "run", "echo", "x", stdout=full) as process:
        assert process.wait(60) == 125
        assert "No space left" in process.stderr.read()


@pytest.mark.parametrize("hold", [["--hold"], ["--hold-state", "cleanup"], ["--array", "1-2", "--hold"]])
def test_a_held_job_says_how_to_release_it(service, hold):
    with started(service, "run", "-q", "-F", service.url, *hold, "true") as process:
        advice = line_with(process.stderr, "wsgram release").partition("go on: wsgram ")[2]
        assert called(service, *advice.split()).returncode == 0
        assert process.wait(60) == 0


def test_a_restart_is_ridden_out(start_service):
    service = start_service()
    with started(service, "run", "sh", "-c", "echo a; until [ -e go ]; do sleep .02; done; echo b; exit 7") as process:
        assert process.stdout.readline() == "a\n"
        service.kill()
        (service.home / "go").touch()
        service.start()
        assert (process.stdout.read(), process.wait(60)) == ("b\n", 7)


def multi(*scripts):
    jobs = "".join(f"<job><argument>-c</argument><argument>{script}</argument></job>" for script in scripts)
    return f"<multiJob><executable>/bin/sh</executable>{jobs}</multiJob>"


def test_a_multi_job_s_output_comes_in_order(service):
    result = service.run("run", "-f", "-", input=multi("sleep .3; echo a", "echo b; exit 5", "echo c"))
    assert (result.returncode, result.stdout) == (5, "a\nb\nc\n")
    assert re.search(r"sub-job 1 \(\w+\): Done, exit code 5", result.stderr)


def test_an_array_among_sub_jobs(service):
    quiet = JobDescription("echo", ["filed"], stdout="/dev/null")
    jobs = [JobDescription("echo", ["${GLOBUS_ARRAY_INDEX}"], array=IndexRange(7, 9, 2)), quiet, JobDescription("id")]
    (service.home / "mixed.xml").write_bytes(formats.write(MultiJobDescription(jobs), "gram").data)
    result = called(service, "run", "-f", "mixed.xml")
    assert result.stdout.startswith("7\n9\nuid=")
    assert len(called(service, "graph", job_id(result.stderr)).stdout.splitlines()) == 4


@pytest.mark.long
def test_sub_jobs_at_two_services_meet_and_show_their_output(start_service):
    here, there = start_service(secure=False), start_service(secure=False)
    meet = JobDescription("sh", ["-c", '"$GLOBUS_LOCATION/bin/wsgram" rendezvous --timeout 50 "$HOME"'])
    pair = MultiJobDescription([JobDescription(), JobDescription(factory=Endpoint(there.url, "Fork"))], meet)
    result = here.run("run", "-f", "-", input=formats.write(pair, "gram").data.decode())
    assert (result.returncode, result.stdout) == (0, f"{here.home}\n{there.home}\n" * 2), result.stderr


def test_a_failed_multi_job_names_what_still_runs(service, client):
    result = service.run("run", "-f", "-", input=multi("exec sleep 100", "echo dying; sleep .3; kill $$"))
    assert (result.returncode, result.stdout) == (143, "dying\n")
    assert "1 of its sub-jobs have not ended" in result.stderr
    assert called(service, "terminate", job_id(result.stderr)).returncode == 0
    assert all(status.state.final for status in client.job(job_id(result.stderr)).sub_job_statuses())


def test_options_over_a_file_and_json(service, client):
    text = "<job><executable>env</executable><environment><name>A</name><value>1</value></environment></job>"
    options = ["-e", "B=${HOME}", "--name", "n", "--job-id", str(uuid.uuid4()), "--delegate", "--json"]
    first, again = (json.loads(service.run("run", "-f", "-", *options, input=text).stdout) for _ in range(2))
    assert (first["id"], first["name"], first["exit_code"]) == (again["id"], "n", 0)
    variables = dict(line.split("=", 1) for line in client.job(first["handle"]).output().decode().splitlines())
    assert (variables["A"], variables["B"]) == ("1", "${HOME}")
    assert variables["X509_USER_PROXY"]


def test_a_terminal_gets_colour_and_bars(service):
    (service.home / "sent.bin").write_bytes(os.urandom(100_000))
    code, shown = on_terminal(service, "run", "--in", "sent.bin", "--out", "got.bin", "cp", "sent.bin", "got.bin")
    assert code == 0
    assert "sending" in shown and "fetching" in shown and "\033[32mDone" in shown
    assert (service.home / "got.bin").read_bytes() == (service.home / "sent.bin").read_bytes()
    assert "\033" not in on_terminal(service, "run", "true", NO_COLOR="1")[1]


@pytest.mark.parametrize(
    ("row", "files"),
    [
        ("01", {"plain.out": "tide table  for   March $HOME *\n", "plain.err": ""}),
        ("02", {"generated.out": ["7", "7", "grid=8,8 mode=fast", "grid=8,8 mode=fast"]}),
        ("03", {"endpoint.out": "1\n2\n3\n"}),
        ("07", {"cluster.out": "144\n"}),
        ("08", {"multi-a.out": "default leg\n" * 2, "multi-b.out": "own leg\n"}),
        ("10", {"run.{id}.out": "{id}\n"}),
        ("11", {"posix.out": "good evening\n"}),
        ("12", {"profile.out": "wren\n"}),
        ("13", {"classic.out": '[low]\n[high (spring) tide]\n[a "neap" one]\n[costs $3]\n'}),
        ("14", {"substitution.out": "estuary-north\n40\n"}),
    ],
)
def test_job_files(service, tmp_path, row, files):
    (source,) = JOBS.glob(f"{row}-*")
    port = service.origin.rpartition(":")[2]
    (tmp_path / source.name).write_bytes(source.read_bytes().replace(b"localhost:8443", f"localhost:{port}".encode()))
    (service.home / ".globus/scratch").mkdir(parents=True, exist_ok=True)
    (service.home / "birds.txt").write_text("wren\navocet\nheron\n")
    for name in files:  # Fork appends, and other tests share this home
        (service.home / name).unlink(missing_ok=True)
    result = service.run("run", "-f", tmp_path / source.name)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    for name, expected in files.items():
        text = (service.home / name.format(id=job_id(result.stderr))).read_text()
        if isinstance(expected, list):
            assert sorted(text.splitlines()) == expected
        else:
            assert text == expected.format(id=job_id(result.stderr))


@pytest.mark.parametrize(("row", "code", "said"), [("15", 2, ".xml:3: "), ("16", 2, "&amp;"), ("17", 125, "HOME")])
def test_bad_job_files(service, client, row, code, said):
    name = str(uuid.uuid4())
    result = called(service, "run", "--name", name, "-f", *JOBS.glob(f"{row}-*"))
    assert result.returncode == code
    assert said in result.stderr and "Traceback" not in result.stderr
    assert [status.ran for status in client.jobs(name=name)] == [False] * (code == 125)
