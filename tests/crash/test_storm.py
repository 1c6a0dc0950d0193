"""Seeded kills under load. Each job writes its number when it runs, and exits with a code that follows from it."""

import random
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.crashes import LOOPBACK_ONLY, QUICK_RETRIES, Phoenix, end, tracebacks
from tests.support.jobs import counted, runs, states
from tests.support.service import eventually
from wsgram import Cause, Dependency, Subscriber


def storm(folder, size, kills, victims):
    """The final status of each job, and how often each ran. The subscriber must have heard each change once."""
    rng, log, heard, jobs = random.Random(size), folder / "runs", defaultdict(list), {}
    moments = sorted(rng.sample(range(size), kills))
    pauses = [rng.choice([0, 0, 0, 0.05, 0.3]) for _ in range(size)]

    def hear(news):
        heard[news.job_id].append(news.state + "-Hold" * news.holding)

    def submit(number):
        fields = {}
        if number % 10 == 3:
            fields["hold_state"] = "Pending"
        if number % 10 == 7 and number - 20 in jobs:
            fields["after"] = [Dependency(jobs[number - 20].id, "OnExit")]
        job = counted(log, number, f"sleep {pauses[number]}; exit {number % 251}", **fields)
        jobs[number] = client.submit(job, subscriber=subscriber)
        if "hold_state" in fields:
            jobs[number].release()

    with (
        Phoenix(folder, LOOPBACK_ONLY + QUICK_RETRIES) as service,
        service.client(transport="direct") as client,
        Subscriber(hear) as subscriber,
        ThreadPoolExecutor(8) as pool,
    ):
        submitted = []
        # The load is let out between kills, so that however fast the machine is, each kill lands in it.
        for start, stop in zip([0, *moments], [*moments, size], strict=True):
            submitted += [pool.submit(submit, number) for number in range(start, stop)]
            if stop < size:
                eventually(lambda stop=stop: len(jobs) >= stop - 8, 120)
                pid = service.pid()
                time.sleep(rng.random() * 0.02)
                end((rng.choice(victims) == "agent" and service.agent_pid) or pid)
        for each in submitted:
            each.result()
        statuses = [jobs[number].wait(120) for number in range(size)]
        assert {status.id for status in client.jobs(page_size=1000)} == {job.id for job in jobs.values()}
        eventually(lambda: all(heard[status.id][-1:] == [status.state] for status in statuses))
        assert not tracebacks(service)
    for status in statuses:
        assert heard[status.id] == states(status)[1:]
    return statuses, Counter(map(int, runs(log)))


LONG = [pytest.mark.long, pytest.mark.timeout(1800)]


@pytest.mark.parametrize(("size", "kills"), [(200, 6), pytest.param(10_000, 100, marks=LONG)])
def test_no_job_is_lost_doubled_or_wrong(tmp_path, size, kills):
    statuses, ran = storm(tmp_path, size, kills, ["service"])
    assert ran == Counter(range(size))
    assert [(status.state, status.exit_code) for status in statuses] == [("Done", n % 251) for n in range(size)]


@pytest.mark.parametrize(("size", "kills"), [(60, 4), pytest.param(3000, 60, marks=LONG)])
def test_when_the_agent_dies_too_a_job_is_right_or_says_that_it_is_lost(tmp_path, size, kills):
    statuses, ran = storm(tmp_path, size, kills, ["service", "agent", "agent"])
    for number, status in enumerate(statuses):
        if status.state == "Done":
            assert (status.exit_code, ran[number]) == (number % 251, 1)
        else:
            assert status.fault.cause is Cause.LOST and ran[number] <= 1
    assert any(status.state == "Done" for status in statuses)
