"""Staging inside a real agent, which is killed."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.support.accounts import account, as_account, public_install
from tests.support.agent import Agent
from tests.support.file_servers import answer, contents, lay_out
from tests.support.staging import transfers
from wsgram.model.description import JobDescription
from wsgram.model.staging import CleanUp, Deletion
from wsgram_service.tasks.messages import Step


@pytest.mark.parametrize("fails", [False, True])
def test_a_transfer_dies_with_its_agent_and_the_next_agent_goes_on(tmp_path, web, fails):
    lay_out(web.root, {"a": "1", "b": "2"})
    web.scripts["b"] = [web.stall, *[answer(403)] * fails]
    target = lay_out(tmp_path / "target", {"a": "old"})
    request = transfers(*((f"{web.url}/{name}", f"{target}/") for name in "ab"), all_or_none=True)
    with Agent(tmp_path) as agent:
        job = agent.start(JobDescription("x", stage_in=request), step=Step.STAGE_IN)
        assert web.stalled.wait(60)
        agent.kill()
        assert web.abandoned.wait(60)
        assert not (target / "b").exists()
        end = agent.connect().ended(job, Step.STAGE_IN)
    assert bool(end.fault) is fails
    assert contents(target) == ({"a": "old"} if fails else {"a": "1", "b": "2"})
    assert (web.count("/a"), web.count("/b")) == (1, 2)


def test_gridftp_gets_the_tasks_credential_which_is_gone_afterwards(tmp_path, grid):
    lay_out(grid.data, {"for-the-agent": "1"})
    job = JobDescription("x", stage_in=transfers((f"{grid.url}/for-the-agent", tmp_path / "a")))
    with Agent(tmp_path, trusted_cas=grid.cas) as agent:
        end = agent.run(job, step=Step.STAGE_IN, credential=Path(grid.proxy).read_text())
    assert (end.fault, (tmp_path / "a").read_text()) == (None, "1")
    assert contents(agent.spool) == {f"{end.job}/": ""}


def test_an_ordinary_account_has_its_own_rights_and_no_more():
    user = account("gramtest")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        home = lay_out(Path(folder, "home"), {"in/locked/a": "1"})
        for path in (folder, home, *home.rglob("*")):
            os.chown(path, user.pw_uid, user.pw_gid)
        (home / "in/locked").chmod(0o500)
        closed = lay_out(folder, {"closed": "root's"}) / "closed"
        closed.chmod(0o600)
        job = JobDescription(
            "x",
            stage_out=transfers((closed, home / "taken"), (f"{home}/in/", f"{home}/out/")),
            clean_up=CleanUp((Deletion(f"file://{home}/in/"),)),
        )
        with Agent(folder, command=[*as_account("gramtest"), public_install() / "wsgram-agent"]) as agent:
            assert agent.run(job, step=Step.STAGE_OUT).fault.description.endswith(f"{closed}: Permission denied")
            assert agent.run(job, step=Step.CLEAN_UP).fault is None
        assert contents(home) == {"out/locked/a": "1"}
        assert (home / "out/locked/a").stat().st_uid == user.pw_uid
