import json
import signal
import uuid

import pytest
from lxml import etree

from tests.support.commands import called, line_with, on_terminal, started, submitted
from tests.support.service import eventually
from wsgram import Dependency, JobDescription, MultiJobDescription

HOSTILE = 'a\033]0;x\a\x9b[red]\u202e<b>"\\\nb'


@pytest.fixture(scope="module")
def workflow(client):
    jobs = [
        JobDescription("echo", ["built"], label="build"),
        JobDescription("echo", ["mended"], label="mend", after=[Dependency("build", "OnFailure")]),
        JobDescription("echo", ["tested"], label="test", after=["build"]),
    ]
    job = client.submit(MultiJobDescription(jobs))
    job.wait(60)
    return job


def as_json(service, *words):
    result = called(service, *words, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_a_job_from_submit_to_destroy(service, client):
    name = str(uuid.uuid4())
    job = submitted(service, "--name", name, "--hold", "sh", "-c", "echo out; echo err >&2; exit 3")
    assert "Pending (held)" in eventually(
        lambda: (text := called(service, "status", job[:10]).stdout) * ("held" in text)
    )
    assert called(service, "wait", "--timeout", "0.05", job).returncode == 124
    assert called(service, "release", job).returncode == 0
    assert called(service, "wait", job).returncode == 3
    assert called(service, "output", "--offset", "1", job).stdout == "ut\n"
    assert called(service, "output", job, "--stderr").stdout == "err\n"
    (listed,) = as_json(service, "list", "--name", name, "--state", "done")
    assert as_json(service, "status", listed["handle"]) == {**listed, "sub_jobs": []}
    assert (listed["id"], listed["state"], listed["exit_code"], listed["fault"]) == (job, "Done", 3, None)
    verbose = called(service, "status", "-v", job).stdout
    assert "Pending\n" in verbose and "native id" in verbose
    result = called(service, "destroy", "ffffffffff", job)
    assert result.returncode == 125 and "ffffffffff" in result.stderr
    assert not list(client.jobs(name=name))


def test_steering(service, client):
    running = client.submit(JobDescription("sleep", [100]))
    waiting = client.job(submitted(service, "--after", f"{running.id[:12]}:failure", "true"))
    eventually(lambda: running.status().state == "Active")
    for command, state in [("suspend", "Suspended"), ("resume", "Active")]:
        assert called(service, command, running.id).returncode == 0
        assert running.status().state == state
    assert called(service, "hold", running.id, waiting.id).returncode == 125
    assert waiting.status().queue_held
    assert called(service, "terminate", running.id).returncode == 0
    assert running.status().state == "Failed"
    waiting.release()
    result = called(service, "wait", "--json", waiting.id, running.id)
    assert result.returncode == 125
    assert sorted(json.loads(line)["state"] for line in result.stdout.splitlines()) == ["Done", "Failed"]
    assert called(service, "graph", waiting.id).stdout.endswith(f"<- sleep ({running.id[:8]}) [failure]\n")


def test_a_workflow_s_reports(service, workflow):
    assert called(service, "wait", workflow.id).returncode == 0
    assert called(service, "output", workflow.id).stdout == "built\ntested\n"
    tree = called(service, "status", workflow.id).stdout.splitlines()
    assert [line[:6] for line in tree[1:]] == ["|- [0]", "|- [1]", "`- [2]"]
    sss = etree.fromstring(called(service, "status", "--format", "sss", workflow.id).stdout.encode())
    assert len(sss.findall("{*}Job")) == 3
    assert called(service, "graph", workflow.id).stdout == (
        "1  build  Done\n2  mend   Failed (dependency)  <- build [failure]\n2  test   Done                 <- build\n"
    )


def test_users_text_never_reaches_a_terminal_raw(service, client):
    job = client.submit(JobDescription("/no/" + HOSTILE, name=HOSTILE))
    job.wait(60)
    commands = [["status", "-v"], ["status", "--format", "sss"], ["wait"], ["watch"], ["graph"], ["subscribe"]]
    for words in [*([*words, job.id] for words in commands), ["list", "-n", "50"], ["status", HOSTILE]]:
        shown = on_terminal(service, *words)[1]
        assert "\\x9b[red]" in shown, words
        assert not any(raw in shown for raw in ("\033]", "\a", "\x9b", "\u202e")), words


def test_watch(service, client):
    job = client.submit(JobDescription("true", hold_state="Pending"))
    with started(service, "watch", job.id) as named, started(service, "watch", "--json") as everything:
        assert "held" in line_with(named.stdout, "Pending")
        line_with(everything.stdout, job.id)
        job.release()
        assert "Done, exit code 0" in named.stdout.read()
        assert named.wait(60) == 0
        later = client.submit(JobDescription("true"))
        assert json.loads(line_with(everything.stdout, later.id))["id"] == later.id
        everything.send_signal(signal.SIGINT)
        assert everything.wait(60) == 130


def test_subscribe(service, client):
    job = client.submit(JobDescription("true", hold_state="Pending"))
    eventually(lambda: job.status().holding)
    with started(service, "subscribe", "--json", job.id) as process:
        assert json.loads(process.stdout.readline())["holding"]
        job.release()
        assert [json.loads(line)["state"] for line in process.stdout][-3:] == ["Active", "CleanUp", "Done"]
        assert (process.wait(60), process.stderr.read()) == (0, "")


def test_fetch_later(service, tmp_path):
    job = submitted(service, "--out", "a", "sh", "-c", "echo 1 > a; echo 2 > b")
    called(service, "wait", job)
    assert as_json(service, "fetch", job, "--into", tmp_path) == [str(tmp_path / "a")]
    assert called(service, "fetch", job, "-q", "b", cwd=tmp_path).returncode == 0
    assert (tmp_path / "b").read_text() == "2\n"


def test_delegate(service):
    made = as_json(service, "delegate", "--lifetime", "1h")
    assert as_json(service, "delegate", "--refresh", made["handle"])["expires"] > made["expires"]
    assert (
        called(service, "run", "--delegated", made["handle"], "sh", "-c", 'test -s "$X509_USER_PROXY"').returncode == 0
    )
    assert [called(service, "delegate", "--destroy", made["handle"]).returncode for _ in range(2)] == [0, 125]


def test_info(service):
    assert "offers Fork" in called(service, "list", "-Ft", "Slrum").stderr
    info = as_json(service, "info", "-Ft", "Fork")
    assert {"Fork", "Multi"} <= set(info["managers"])
    assert info["load"]["Fork"]["total"]["total_slots"] > 0
    assert called(service, "info", "-Ft", "Fork").stdout.splitlines()[2].startswith("Fork")


def test_doctor(start_service, tmp_path):
    service = start_service('[service]\nmanagers = ["Fork"]')
    findings = {each["check"]: each["result"] for each in as_json(service, "doctor", "--run")}
    assert findings == dict.fromkeys(["credential", "trusted CAs", "service", "clock", "Fork"], "ok")
    (tmp_path / "open.pem").write_bytes(service.credential.read_bytes())
    (tmp_path / "open.pem").chmod(0o644)
    service.stop()
    result = called(service, "doctor", "-F", service.url, "--credential", tmp_path / "open.pem")
    assert result.returncode == 1
    assert "chmod 600" in result.stdout and "firewall" in result.stdout


def test_a_named_factory_and_completion(service, workflow, tmp_path):
    (tmp_path / "wsgram").mkdir()
    (tmp_path / "wsgram/client.toml").write_text(
        f'[factories.mine]\nurl = "{service.url}"\ncredential = "{service.credential}"\ntrust = "{service.ca}"\n'
    )
    environment = {**service.environment, "XDG_CONFIG_HOME": str(tmp_path), "WSGRAM_STATE_DIR": str(tmp_path / "none")}
    assert called(service, "wait", "-F", "mine", workflow.id, env=environment).returncode == 0
    assert called(service, "wait", workflow.id, env={**environment, "WSGRAM_FACTORY": "mine"}).returncode == 0

    def completed(line):
        asked = {"_ARGCOMPLETE": "1", "COMP_LINE": line, "COMP_POINT": str(len(line))}
        service.run(env={**environment, **asked, "_ARGCOMPLETE_STDOUT_FILENAME": str(tmp_path / "words")})
        return (tmp_path / "words").read_text().split()

    assert completed("wsgram ter") == ["terminate"]
    assert completed("wsgram run -F m") == ["mine"]
    assert completed(f"wsgram status -F mine {workflow.id[:12]}") == [workflow.id]
    assert completed(f"wsgram status {workflow.id[:12]}") == []
    assert not (tmp_path / "none").exists()
    assert "complete" in service.run("completion", "bash").stdout
