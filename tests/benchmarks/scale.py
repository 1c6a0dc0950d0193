"""Whether size costs anything: many live jobs, many finished ones, many waiting clients, and large workflows."""

import itertools
import random
import time
import uuid
from contextlib import closing
from urllib.parse import urlsplit

import wsgram
from tests.benchmarks import reads
from tests.benchmarks.measuring import (
    TIMEOUT,
    TRUE,
    cpu_seconds,
    in_clients,
    median_ms,
    new_service,
    resident_mb,
    seconds,
)
from wsgram.model.queries import ListJobs, WaitForChange
from wsgram.wire.control import (
    write_wait_for_change,
)
from wsgram_service.store import jobs as rows
from wsgram_service.store import schema
from wsgram_service.store.records import encode_description

HELD = wsgram.JobDescription("/bin/true", hold_state="Pending")
IDLE_SECONDS = 30


def in_turns(small, large, action, runs):
    """Median milliseconds of `action` on each of two clients, taken in turns so that noise falls on both."""
    rounds = [[median_ms(lambda each=each: action(each), runs) for each in (small, large)] for _ in range(7)]
    return [sorted(column)[3] for column in zip(*rounds, strict=True)]


def first_page(client):
    assert len(client.factory().list_jobs(ListJobs()).jobs) == 100


def live_jobs():
    def hold(client, count):
        for _ in range(count):
            client.submit(HELD)

    with new_service() as few, new_service() as many:
        in_clients(few, hold, 1000)
        in_clients(many, hold, 100_000)
        result = {"resident_mb": resident_mb(many.process.pid)}
        with few.client(transport="direct") as small, many.client(transport="direct") as large:
            ids = {each: [status.id for status in each.jobs(page_size=1000)] for each in (small, large)}

            def read(client):
                assert client.job(random.choice(ids[client])).status().holding

            result["read_ms"] = in_turns(small, large, read, 300)
            result["first_page_ms"] = in_turns(small, large, first_page, 20)
            many.kill()
            result["restart_s"] = round(seconds(lambda: (many.start(), read(large))), 2)
            result["resident_after_restart_mb"] = resident_mb(many.process.pid)
        for service in (few, many):
            service.stop()  # held jobs have no processes to end
    return result


def finished_jobs():
    """Running a million would take most of an hour, so the store is filled with copies of one real job's rows."""
    with new_service() as few, new_service() as many:
        for service, count in ((few, 10_000), (many, 1_000_000)):
            with service.client(transport="direct") as client:
                first = client.submit(TRUE).wait(60)
            service.stop()
            _fill(service.state / schema.FILE, first.id, count)
            service.start()
        with few.client(transport="direct") as small, many.client(transport="direct") as large:
            return {
                "submit_ms": in_turns(small, large, lambda client: client.submit(HELD), 200),
                "first_page_ms": in_turns(small, large, first_page, 20),
                "store_mb": round((many.state / schema.FILE).stat().st_size / 2**20),
            }


def _fill(path, job_id, count):
    with closing(schema.open_store(path)) as db:
        (job,), description = rows.by_ids(db, [job_id]), encode_description(TRUE)
        copies = (
            (job._replace(serial=serial, id=str(uuid.uuid4()), idempotency_key=f"uuid:{uuid.uuid4()}"), description)
            for serial in range(2, count + 1)
        )
        while some := list(itertools.islice(copies, 100_000)):
            db.execute("BEGIN")
            rows.insert(db, some)
            db.execute("COMMIT")


def waiting_clients():
    with new_service() as service, service.client(transport="direct") as client:
        job = client.submit(HELD)
        body = write_wait_for_change(WaitForChange({job.id: job.status().version}, 300))
        request = reads.request(job.factory.endpoint, "wg:waitForChange", body)
        connections = [reads.connect(service, urlsplit(service.url).port) for _ in range(1000)]
        for connection in connections:
            connection.sendall(request)
        time.sleep(2)
        before = cpu_seconds(service.process.pid)
        time.sleep(IDLE_SECONDS)
        used = cpu_seconds(service.process.pid) - before
        job.release()
        answered = sum(job.id.encode() in reads.receive(connection) for connection in connections)
        for connection in connections:
            connection.close()
        return {"idle_cpu_percent": round(100 * used / IDLE_SECONDS, 2), "answered_of_1000": answered}


def workflows():
    """Milliseconds a job, with 1,000 jobs and with 10,000."""

    def chain(size):
        return [wsgram.JobDescription("/bin/true", label=f"j{n}", after=[f"j{n - 1}"] * (n > 0)) for n in range(size)]

    def fan(size):
        middle = [wsgram.JobDescription("/bin/true", label=f"j{n}", after=["first"]) for n in range(size - 2)]
        last = wsgram.JobDescription("/bin/true", after=[job.label for job in middle])
        return [wsgram.JobDescription("/bin/true", label="first"), *middle, last]

    def cost(shape, size):
        def run():
            assert client.submit(wsgram.MultiJobDescription(shape(size))).wait(TIMEOUT).succeeded

        with new_service() as service, service.client(transport="direct") as client:
            client.submit(TRUE).wait(60)
            return round(1000 * seconds(run) / size, 2)

    return {f"{shape.__name__}_ms": [cost(shape, size) for size in (1000, 10_000)] for shape in (chain, fan)}
