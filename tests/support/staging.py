"""The real StagingRunner and its workers, under a Host that keeps its journal in memory."""

import asyncio
import io
import shutil
import tarfile
from pathlib import Path

from wsgram.model.description import JobDescription
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer
from wsgram_service.staging.supervisor import StagingRunner
from wsgram_service.tasks.messages import VERSION, Hello, Phase, Step, Task, Want

#: The fields of a job whose spool folder `folder_of` can find.
NAMED = {"workspace": True, "environment": {"WORK": "${GLOBUS_WORKSPACE}"}}
_FIELDS = {Step.STAGE_IN: "stage_in", Step.STAGE_OUT: "stage_out", Step.CLEAN_UP: "clean_up"}


def url(place):
    return str(place) if "://" in str(place) else f"file://{place}"


def transfers(*pairs, **options):
    return Staging(tuple(Transfer(url(source), url(destination)) for source, destination in pairs), **options)


def task(step, request, job="job", **description):
    described = JobDescription(**{"executable": "/bin/true", "directory": "/", _FIELDS[step]: request, **description})
    return Task(job, step, Want.START, "Fork", described, "journal")


class Stager:
    """Each of `copy`, `delete` and `run` does a step, and returns its fault or None."""

    def __init__(self, spool, proxy=None, **settings):
        self.spool, self.proxy = spool, proxy
        self.settings = Hello(VERSION, str(spool), **settings)
        self.facts, self.reports = {}, []

    def copy(self, *pairs, step=Step.STAGE_IN, **options):
        return self.run(task(step, transfers(*pairs, **options)))

    def delete(self, *places, **options):
        return self.run(task(Step.CLEAN_UP, CleanUp(tuple(Deletion(url(place)) for place in places), **options)))

    def run(self, one, meanwhile=None, facts=None):
        """`meanwhile` is an async function of the runner."""

        async def do():
            runner = StagingRunner(self)
            runner.recover(one, facts, None) if facts else runner.start([one], False)
            if meanwhile:
                await meanwhile(runner)
            await until(lambda: self.ended)
            return self.ended[0].fault

        self.facts, self.reports = {}, []
        return asyncio.run(do())

    @property
    def ended(self):
        return [report for report in self.reports if report.phase is Phase.ENDED]

    def folder(self, job):
        (self.spool / job).mkdir(parents=True, exist_ok=True)
        return self.spool / job

    def credential_path(self, task):
        return self.proxy and str(self.proxy)

    def report(self, report):
        assert all(ended.job != report.job for ended in self.ended)
        self.reports.append(report)

    async def note(self, task, facts):
        self.facts.update(facts)


async def until(check):
    async with asyncio.timeout(60):
        while not check():
            await asyncio.sleep(0.005)


def purge(folder, files_only=False):
    """As a site clears its scratch space. Some tools leave the folders standing."""
    if not files_only:
        shutil.rmtree(folder)
    for path in list(folder.rglob("*")):
        if not path.is_dir():
            path.unlink()


def tar(**files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, text in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return stream.getvalue()


def folder_of(job):
    return Path(job.description().variables["WORK"]).parent
