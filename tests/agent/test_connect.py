import contextlib
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.agent import COMMAND, Agent
from tests.support.jobs import gated, shell
from tests.support.service import alive
from wsgram.model.description import JobDescription
from wsgram_service.runtime.home import home
from wsgram_service.tasks import messages
from wsgram_service.tasks.messages import Phase


def test_the_agent_is_detached_and_can_be_found(start_agent, tmp_path):
    (tmp_path / "agent").mkdir(0o755)
    agent = start_agent()
    assert os.getsid(agent.pid) == agent.pid
    assert (agent.folder / "pid").read_text() == f"{agent.pid}\n"
    assert os.fsencode(agent.folder) in Path(f"/proc/{agent.pid}/cmdline").read_bytes().split(b"\0")
    assert {os.readlink(f"/proc/{agent.pid}/fd/{fd}") for fd in range(3)} == {os.devnull}
    assert agent.folder.stat().st_mode & 0o777 == 0o700
    assert (agent.welcome.home, agent.welcome.spool) == (str(agent.home), str(agent.spool))


def test_a_long_odd_folder_under_the_home(tmp_path):
    agent = Agent(tmp_path, spool="~/spool")
    name = "é x\udcff" + "y" * 200
    agent.folder = f"~/{name}"
    with agent:
        assert agent.run(JobDescription("/bin/true")).exit_code == 0
        assert (agent.home / name / "pid").exists()
        assert agent.welcome.spool == str(agent.home / "spool")


def test_another_accounts_home_is_not_used(tmp_path, monkeypatch):
    needs.root()
    monkeypatch.setenv("HOME", str(tmp_path))
    assert home() == str(tmp_path)
    os.chown(tmp_path, 12345, 12345)
    assert home() == os.path.expanduser("~root")


def test_another_accounts_folder_is_refused(tmp_path):
    needs.root()
    agent = Agent(tmp_path)
    agent.folder.mkdir()
    os.chown(agent.folder, 12345, 12345)
    done = agent.hand_over()
    agent.close()
    assert done.returncode == 1
    assert b"belongs to user 12345" in done.stderr


def test_it_outlives_the_service_and_exits_when_its_jobs_have_ended(start_agent, tmp_path):
    agent = start_agent()
    first, journal = agent.pid, agent.welcome.journal
    job = agent.start(gated(tmp_path / "go", "exit 7"))
    agent.wait(job, Phase.RUNNING)
    assert agent.connect().pid == first
    agent.wait(job, Phase.RUNNING)
    agent.disconnect()
    (tmp_path / "go").touch()
    agent.wait_for_exit()
    assert agent.connect().pid != first
    assert agent.welcome.journal == journal
    assert agent.ended(job).exit_code == 7


def test_a_new_connection_replaces_the_old(start_agent):
    old, new = start_agent(), start_agent()
    assert new.pid == old.pid
    with pytest.raises(EOFError):
        old.receive()
    old.welcome = None


def test_connecting_while_the_agent_exits(start_agent):
    agent = start_agent()
    for code in range(8):
        job = agent.start(shell(f"sleep 0.0{code}; exit {code}"))
        agent.settle()
        assert agent.connect().ended(job).exit_code == code


def test_a_hand_over_at_the_moment_of_exit_does_not_keep_the_agent_alive(start_agent, monkeypatch):
    agent = start_agent()
    monkeypatch.chdir(agent.folder)
    ours, theirs = socket.socketpair()
    with ours, theirs, socket.socket(socket.AF_UNIX) as door:
        door.connect("socket")
        agent.settle()
        os.kill(agent.pid, signal.SIGSTOP)
        socket.send_fds(door, [b"."], [theirs.fileno()])
        agent.disconnect()
        os.kill(agent.pid, signal.SIGCONT)
        with contextlib.suppress(ConnectionError):
            door.recv(1)
    agent.wait_for_exit()
    assert "exiting" in (agent.folder / "log").read_text()


def test_connectors_that_race_start_one_agent(tmp_path):
    rivals = [Agent(tmp_path) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert [done.returncode for done in pool.map(Agent.hand_over, rivals)] == [0] * 4
    with Agent(tmp_path) as agent:
        assert (agent.folder / "log").read_text().count("started as") == 1
    for rival in rivals:
        rival.close()


def test_nothing_of_the_service_reaches_a_job(start_agent):
    def odd_signals():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGCHLD})

    with socket.socket(socket.AF_UNIX) as extra:
        agent = start_agent(
            environment={"SECRET": "1"}, popen={"preexec_fn": odd_signals, "pass_fds": [extra.fileno()]}
        )
    environment = agent.output(agent.run(JobDescription("/usr/bin/env"))).split()
    assert sorted(environment) == [b"PATH=/usr/local/bin:/usr/bin:/bin", b"WSGRAM_COUNT=1", b"WSGRAM_RANK=0"]
    assert agent.output(agent.run(shell("ls /proc/$$/fd; :"))).split() == [b"0", b"1", b"2"]
    masks = agent.output(agent.run(JobDescription("grep", ["^Sig[BI]", "/proc/self/status"]))).split()[1::2]
    assert [int(mask, 16) & (2**31 - 1) for mask in masks] == [0, 0]


def test_another_protocol_version_is_told_ours(tmp_path):
    agent = Agent(tmp_path)
    agent.hand_over()
    agent.send(messages.Hello(messages.VERSION + 1, "/nowhere"))
    agent.welcome = agent.receive()
    assert agent.welcome.version == messages.VERSION
    assert "protocol version" in agent.receive().error
    agent.wait_for_exit()
    agent.close()
    assert not alive(agent.pid)


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [([], 2, "usage:"), (["connect"], 2, "usage:"), (["connect", "folder"], 1, "must be a Unix socket")],
)
def test_misuse_gets_a_reason(tmp_path, words, code, said):
    done = subprocess.run([*COMMAND, *words], stdin=subprocess.DEVNULL, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, said in done.stderr, list(tmp_path.iterdir())) == (code, True, [])


def test_the_agent_loads_no_large_library():
    script = "import sys, wsgram_service.agent.daemon, wsgram_service.fork.runner; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"twisted", "lxml", "cryptography", "zeep", "requests"} & set(loaded)
