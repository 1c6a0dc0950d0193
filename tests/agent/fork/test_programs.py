"""What runs, with which umask and shell, and the cause that is given when it cannot."""

import os
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.agent import COMMAND
from tests.support.jobs import shell
from wsgram.model.description import JobDescription
from wsgram_service.tasks.messages import Step

TRUE = Path("/bin/true").read_bytes()
either_way = pytest.mark.parametrize("setup", [(), [":"]], ids=["direct", "setup"])


def program(folder, content):
    (path := folder / "program").write_bytes(content)
    path.chmod(0o755)
    return path


@either_way
def test_a_script_with_no_interpreter_runs_in_a_shell(agent, tmp_path, setup):
    end = agent.run(JobDescription(program(tmp_path, b'echo "$1"; exit 3\n'), ["a b"], count=2, setup=setup))
    assert (end.exit_code, agent.output(end)) == (3, b"a b\na b\n")


@either_way
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#!/bin/sh\r\necho\r\n", "CRLF"),
        (b"#!/no/such -x\n", '"/no/such", does not exist'),
        (b"#!/etc/passwd\n", '"/etc/passwd", cannot be executed'),
        (TRUE[:18] + b"\xfe\xfe" + TRUE[20:], "kind of machine"),
        (TRUE.replace(b"/ld-", b"/no-"), "loader"),
    ],
    ids=["crlf", "missing", "forbidden", "architecture", "loader"],
)
def test_the_real_cause_is_given(agent, tmp_path, content, cause, setup):
    end = agent.run(JobDescription(program(tmp_path, content), setup=setup))
    assert (end.fault.gt2_error_code, agent.output(end)) == (17, b"")
    assert cause in end.fault.description


def test_crlf_is_named_behind_env_too(agent, tmp_path):
    assert "CRLF" in agent.run(JobDescription(program(tmp_path, b"#!/usr/bin/env sh\r\n"))).fault.description


@either_way
@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ({"arguments": ["a", "x" * 200_000]}, "<argument> 2 has 200000 bytes"),
        ({"environment": {"BIG": "x" * 200_000}}, "BIG in <environment> has 200004 bytes"),
        ({"arguments": ["x" * 100_000] * 70}, "bytes in all"),
    ],
)
def test_what_is_too_long_is_named(agent, elements, cause, setup):
    assert cause in agent.run(JobDescription("/bin/true", setup=setup, **elements)).fault.description


def test_setup_lines_can_source_a_file(agent, tmp_path):
    needs.command("bash")
    (tmp_path / "activate").write_text('words=(a b); export FOUND="${words[1]} $#"\n')
    end = agent.run(shell('echo "$FOUND"', setup=["source ./activate"], directory=tmp_path))
    assert (end.exit_code, agent.output(end)) == (0, b"b 0\n")


def test_the_profile_is_named_if_it_exits_and_its_umask_does_not_stick(start_agent, tmp_path):
    needs.root()
    (profile := tmp_path / "profile").write_text("umask 0\n")
    bind = ["sh", "-c", 'mount --bind "$0" /etc/profile && exec "$@"', profile]
    agent = start_agent(command=[needs.command("unshare"), "--mount", *bind, *COMMAND])
    assert agent.output(agent.run(shell("umask", setup=["true"], umask=0o027))) == b"0027\n"
    profile.write_text("exit 0\n")
    assert agent.run(shell("true", setup=["true"])).fault.description.startswith("/etc/profile")


@pytest.mark.parametrize("agents_own", [0, 0o077])
def test_the_umask_is_the_jobs(start_agent, tmp_path, agents_own):
    agent = start_agent(popen={"umask": agents_own})
    for umask, mode in [(None, 0o644), (0o077, 0o600), (0, 0o666)]:
        (folder := tmp_path / str(umask)).mkdir()
        (folder / "old").touch()
        os.chmod(folder / "old", 0o640)
        agent.run(shell("touch made", directory=folder, stdout="out", stderr="old", umask=umask))
        assert [(folder / name).stat().st_mode & 0o777 for name in ("made", "out", "old")] == [mode, mode, 0o640]


@pytest.mark.parametrize(("step", "manager"), [(Step.RUN, "Fork"), (Step.RUN, "Slurm"), (Step.STAGE_IN, "Fork")])
def test_a_job_whose_uploads_are_gone_does_not_begin(agent, step, manager):
    end = agent.run(JobDescription("/bin/true", workspace=True, awaits_upload=True), step=step, manager=manager)
    assert (end.started, "gone from its workspace" in end.fault.description) == (False, True)


def test_a_failed_start_leaves_nothing_in_the_log(start_agent):
    agent = start_agent()
    assert agent.run(JobDescription("/no/such")).fault.attribute == "executable"
    assert agent.troubles() == {}
    assert "Error" not in (agent.folder / "log").read_text()
