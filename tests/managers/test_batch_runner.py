"""The runner, on a manager whose answers a test chooses, for what no real scheduler can be made to do."""

import asyncio
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo, QueueInfo
from wsgram_service.managers import records, runner, verdict
from wsgram_service.managers.base import CommandError, Manager, Row, Stage
from wsgram_service.managers.batch_job import Silence
from wsgram_service.managers.commands import Commands
from wsgram_service.tasks.messages import VERSION, Hello, ManagerSettings, Phase, Report, Step, Task, Want
from wsgram_service.tasks.runner import RefusedError

SETTINGS = ManagerSettings(min_poll_seconds=0.01, max_poll_seconds=0.02, late_file_seconds=0.05)
STARTED = {"job.sh": "", "started": "{id}\n0\n0\n", "pid.0": "1\n", "ready.0": ""}
EXITED = {"rank.0": "768\nnode\n0m0s 0m0s\n0m0s 0m0s\n", "end": "0\n0\n"}


class Site:
    """The runner's Host, and the scheduler. `errors` holds what each of the manager's methods is to raise."""

    def __init__(self, spool):
        self.spool = spool
        self.settings = Hello(VERSION, str(spool), {"Fake": SETTINGS})
        self.rows, self.accounting, self.errors, self.reports, self.troubles = {}, [], {}, {}, {}
        self.calls = []
        site = self

        class Fake(Manager):
            commands, id_in_shell = (), "$ID"

            async def submit(self, request):
                site.call("submit")
                native_id = f"new{site.calls.count(('submit',))}"
                site.rows[native_id] = Row(native_id, Stage.WAITING, "wait")
                return native_id

            async def find(self, request):
                return None

            async def status(self, ids):
                site.call("status")
                return list(site.rows.values())

            async def history(self, ids, since):
                site.call("history")
                return site.accounting

            async def cancel(self, ids):
                site.call("cancel", *ids)

            async def control(self, action, native_id):
                site.call("control", action)

            async def describe(self):
                return ManagerInfo(QueueInfo("Fake"))

        self.runner = runner.BatchRunner(Commands("Fake", Fake, self), self)

    def call(self, method, *arguments):
        self.calls.append((method, *arguments))
        if method in self.errors:
            raise self.errors[method]

    def folder(self, job):
        (self.spool / job).mkdir(exist_ok=True)
        return self.spool / job

    def report(self, report):
        self.reports[report.job] = report

    def trouble(self, part, text):
        self.troubles[part] = text

    async def note(self, task, facts):
        pass

    def write(self, job, files):
        (self.folder(job) / records.RECORDS).mkdir(exist_ok=True)
        for name, text in files.items():
            (self.spool / job / records.RECORDS / name).write_text(text.format(id=job))

    def follow(self, job, stage, files=STARTED, **elements):
        """Take over a job whose id in the scheduler is its name. Its records are like the first release's."""
        self.write(job, files)
        if stage:
            self.rows[job] = Row(job, stage, stage.name)
        task = Task(job, Step.RUN, Want.FOLLOW, "Fake", JobDescription("true", directory="/", **elements), "")
        self.reports[job] = Report(job, Step.RUN, Phase.QUEUED, native_id=job, held=stage is Stage.HELD)
        self.runner.recover(task, {}, self.reports[job])

    async def until(self, check):
        async with asyncio.timeout(30):
            while not check():
                await asyncio.sleep(0.005)

    async def polls(self, count):
        wanted = self.calls.count(("status",)) + count
        await self.until(lambda: self.calls.count(("status",)) > wanted)

    async def ended(self, job):
        await self.until(lambda: self.reports[job].phase is Phase.ENDED)
        return self.reports[job]


def on_a_site(test):
    def run(tmp_path, monkeypatch):
        asyncio.run(test(Site(tmp_path), monkeypatch))

    return run


@on_a_site
async def test_describing_finds_a_broken_status_command_and_the_trouble_clears(site, _):
    site.errors["status"] = CommandError("stat: no such option")
    await site.runner.describe()
    assert "stat: no such option" in site.troubles["Fake"]
    site.errors["status"] = KeyError("STATE")
    await site.until(lambda: "KeyError('STATE')" in site.troubles["Fake"])
    site.errors.clear()
    await site.until(lambda: site.troubles["Fake"] is None)


@on_a_site
async def test_an_unknown_word_and_a_failing_cancel_are_shown_until_they_pass(site, _):
    site.follow("a", Stage.UNKNOWN)
    await site.until(lambda: "'UNKNOWN'" in (site.troubles.get("Fake") or ""))
    assert "'UNKNOWN'" in site.reports["a"].reason
    site.rows["a"] = Row("a", Stage.RUNNING, "run")
    await site.until(lambda: site.troubles["Fake"] is site.reports["a"].reason is None)
    site.errors["cancel"] = CommandError("del: denied")
    site.runner.cancel("a")
    await site.until(lambda: "del: denied" in (site.troubles["Fake"] or ""))
    site.rows["a"] = Row("a", Stage.ENDED, "gone", cause=Cause.OPERATOR)
    assert (await site.ended("a")).fault.cause is Cause.CANCELLED
    await site.until(lambda: site.troubles["Fake"] is None)


@on_a_site
async def test_a_job_that_cannot_be_judged_does_not_stop_the_others(site, monkeypatch):
    judge = verdict.judge
    monkeypatch.setattr(verdict, "judge", lambda job, *rest: 1 / 0 if job.name == "bad" else judge(job, *rest))
    for name in ("bad", "good"):
        site.follow(name, None, STARTED | EXITED, name=name)
    assert (await site.ended("good")).exit_code == 3
    await site.until(lambda: "ZeroDivisionError" in (site.reports["bad"].reason or ""))
    monkeypatch.undo()
    assert (await site.ended("bad")).exit_code == 3


@on_a_site
async def test_background_work_that_raises_is_shown_and_begun_again(site, monkeypatch):
    monkeypatch.setattr(records, "script_is_gone", lambda _: 1 / 0)
    site.follow("a", Stage.ENDED, STARTED | EXITED)
    await site.until(lambda: "polling went wrong" in (site.troubles.get("Fake") or ""))
    monkeypatch.undo()
    monkeypatch.setattr("wsgram_service.managers.troubles._SOUND_SECONDS", 0.1)
    assert (await site.ended("a")).exit_code == 3
    await site.until(lambda: site.troubles["Fake"] is None)


@on_a_site
async def test_the_exit_status_of_a_released_script_proves_nothing(site, _):
    for job, marks in (("old", {}), ("new", {"beat.0": ""})):
        site.follow(job, None, STARTED | marks | {"rank.0": ""})
        site.rows[job] = Row(job, Stage.ENDED, "COMPLETED", exit_code=0)
    assert "disk is full" in (await site.ended("old")).fault.description
    assert (await site.ended("new")).exit_code == 0


@on_a_site
async def test_accounting_keeps_a_job_for_as_long_as_it_says_that_it_may_run(site, _):
    site.accounting = [Row("a", Stage.WAITING, "PENDING")]
    site.follow("a", None, {"job.sh": ""})
    site.follow("b", None, {"job.sh": ""})
    assert (await site.ended("b")).fault.cause is Cause.OPERATOR
    assert ("cancel", "b") in site.calls
    assert records.seal(site.spool / "b")
    await site.polls(10)
    assert "says PENDING" in site.reports["a"].reason


@on_a_site
async def test_a_job_is_not_given_up_until_the_scheduler_has_heard_the_cancel(site, _):
    site.errors["cancel"] = CommandError("del: timed out", unanswered=True)
    site.follow("a", None)
    await site.until(lambda: "del: timed out" in (site.reports["a"].reason or ""))
    site.errors.clear()
    assert (await site.ended("a")).fault.cause is Cause.LOST


@on_a_site
async def test_a_script_that_never_gets_to_the_program_is_submitted_three_times_and_is_not_lost(site, _):
    site.follow("a", None, {"job.sh": ""})
    site.rows |= {"a": Row("a", Stage.ENDED, "FAILED", exit_code=2)}
    for native_id in ("new1", "new2"):
        await site.until(lambda native_id=native_id: native_id in site.rows)
        site.rows[native_id] = replace(site.rows["a"], id=native_id)
    end = await site.ended("a")
    assert (end.fault.cause, end.started, "never started" in end.fault.description) == (Cause.ERROR, False, True)


@on_a_site
async def test_a_cancel_or_a_deadline_after_the_end_changes_nothing(site, _):
    past = datetime.now(UTC) - timedelta(hours=1)
    site.follow("cancelled", None, STARTED | EXITED)
    site.runner.cancel("cancelled")
    site.follow("in-time", Stage.ENDED, STARTED | EXITED, deadline=past)
    site.follow("killed", None, deadline=past)
    site.rows["killed"] = Row("killed", Stage.ENDED, "OOM", cause=Cause.MEMORY_LIMIT)
    assert [(await site.ended(job)).exit_code for job in ("cancelled", "in-time")] == [3, 3]
    assert (await site.ended("killed")).fault.cause is Cause.MEMORY_LIMIT


@on_a_site
async def test_a_deadline_follows_a_clock_that_is_set(site, monkeypatch):
    now = time.time
    monkeypatch.setattr(runner, "_CLOCK_SECONDS", 0.01)
    site.follow("a", Stage.WAITING, {"job.sh": ""}, deadline=datetime.now(UTC) + timedelta(seconds=0.1))
    monkeypatch.setattr(time, "time", lambda: now() - 3600)
    await site.polls(15)
    assert ("cancel", "a") not in site.calls
    monkeypatch.setattr(time, "time", now)
    await site.until(lambda: ("cancel", "a") in site.calls)


@on_a_site
async def test_an_unanswered_order_is_not_known_yet_and_its_opposite_is_not_skipped(site, _):
    site.follow("a", Stage.HELD, {"job.sh": ""})
    site.errors = dict.fromkeys(("status", "control"), CommandError("timed out", unanswered=True))
    with pytest.raises(RefusedError, match=r"^not known yet: "):
        await site.runner.steer("a", Control.UNHOLD)
    del site.errors["control"]
    await site.runner.steer("a", Control.HOLD)
    assert ("control", Control.HOLD) in site.calls


@on_a_site
async def test_an_outage_and_the_word_of_accounting_use_up_no_patience(site, _):
    site.follow("a", None, {"job.sh": ""})
    for errors, accounting in (({"status": CommandError("down")}, []), ({}, [Row("a", Stage.HELD, "HELD")])):
        site.errors, site.accounting = errors, accounting
        await site.polls(60)  # each takes at least a fiftieth of the patience
        site.errors, site.accounting = {}, []
        await site.polls(1)
        assert ("cancel", "a") not in site.calls


def test_a_first_beat_is_a_sign_of_life():
    silence = Silence()
    for moment, beat in enumerate((None, None, None, 7)):
        silence.hear(beat, moment, moment, longest_gap=4)
    assert (silence.seconds, silence.beating) == (0, True)


def test_a_stall_is_no_silence():
    silence = Silence()
    for moment in (0, 1000):
        silence.hear(7, moment, moment, longest_gap=4)
    assert (silence.seconds, silence.beating) == (4, False)
    silence.hear(5, 1001, 1001, longest_gap=4)  # the node's clock was set back
    assert (silence.seconds, silence.beating) == (0, True)
