"""An agent outlives upgrades, so it must need none of its files once it is up."""

import shutil
from pathlib import Path

import wsgram
import wsgram_service
from tests.agent.fork.test_stalls import witness
from tests.support.agent import Agent
from tests.support.jobs import gated, shell
from tests.support.service import eventually
from wsgram.model.staging import CleanUp, Deletion
from wsgram_service.managers import registry
from wsgram_service.tasks.messages import Step

#: Stands in for the staging worker, which is a new process and so has the new release's code throughout.
WORKER = "import os, sys; sys.stdin.readline(); os.write(0, b'{\"finished\": true}\\n'); os.read(0, 1)"


def test_an_agent_works_without_the_files_that_it_was_started_from(tmp_path):
    code = tmp_path / "code"
    for package in (wsgram, wsgram_service):
        shutil.copytree(Path(package.__file__).parent, code / package.__name__)
    with Agent(tmp_path, environment={"PYTHONPATH": str(code)}, path=str(tmp_path / "no-scheduler")) as agent:
        eventually(lambda: "code is loaded" in (agent.folder / "log").read_text())
        for file in (*code.rglob("*.py"), *code.rglob("*.sh")):
            file.write_text("raise SystemExit('a file of the next release')\n")
        for name in ("__init__", "staging/__init__", "staging/worker"):
            (code / "wsgram_service" / f"{name}.py").write_text(WORKER * name.endswith("worker"))

        job = agent.start(gated(tmp_path / "gate", "exit 3", environment={"PATH": "/usr/bin:/bin"}))
        witness(agent, 1)
        (tmp_path / "gate").touch()
        assert agent.ended(job).exit_code == 3
        for manager in registry.BUILT_IN:
            end = agent.run(shell("true"), manager=manager)
            assert "cannot be run" in end.fault.description
            assert "wsg_main()" in (agent.spool / end.job / "batch-1" / "job.sh").read_text()
        clean_up = CleanUp([Deletion((tmp_path / "nothing").as_uri())])
        assert agent.run(shell("true", clean_up=clean_up), step=Step.CLEAN_UP).fault is None
