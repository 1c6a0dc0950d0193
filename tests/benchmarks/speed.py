"""wsgram with its defaults, and the floors beside it."""

import statistics
import time
from urllib.parse import urlsplit

import wsgram
from tests.benchmarks import floors, reads
from tests.benchmarks.measuring import TRUE, in_clients, median_ms, new_service, resident_mb, run_jobs

JOBS = 4000
ROUNDS = 3
NOTIFIED_JOBS = 1000
NOTIFIED_RATE = 100


def measure():
    with (
        new_service() as service,
        service.client(transport="zeep") as client,
        service.client(transport="direct") as direct,
    ):

        def one_job(through=client):
            assert through.submit(TRUE).wait(60).succeeded

        def command():
            assert service.run("run", "--", "/bin/true").returncode == 0

        one_job()
        idle_mb = resident_mb(service.process.pid) + resident_mb(service.agent_pid)
        rounds = [(JOBS / in_clients(service, run_jobs, JOBS), floors.spawns_per_second()) for _ in range(ROUNDS)]
        return {
            "jobs_per_s": round(statistics.median(ours for ours, _ in rounds)),
            "floor_jobs_per_s": statistics.median(floor for _, floor in rounds),
            "latency_ms": median_ms(one_job, 300),
            "direct_latency_ms": median_ms(lambda: one_job(direct), 300),
            "command_ms": median_ms(command, 30),
            **property_reads(service, client),
            "notification_p99_ms": notification_delay(direct),
            "idle_mb": idle_mb,
        }


def property_reads(service, client):
    job = client.submit(wsgram.JobDescription("/bin/sleep", ["300"]))
    next(status for status in job.changes(60) if status.state == "Active")
    request, port = reads.state_request(job.endpoint), urlsplit(service.url).port
    with reads.connect(service, port) as connection:
        connection.sendall(request)
        reply = reads.receive(connection).partition(b"\r\n\r\n")[2]
    rounds = [
        (*reads.rate(service, port, request), floors.bare_replies_per_second(service, request, reply))
        for _ in range(ROUNDS)
    ]
    job.destroy()
    names = ("reads_per_s", "generator_cpu", "floor_reads_per_s")
    return {name: statistics.median(values) for name, values in zip(names, zip(*rounds, strict=True), strict=True)}


def notification_delay(client):
    """From the moment that the engine makes a change, which is before its commit, to its arrival."""
    arrived = {}
    with wsgram.Subscriber(lambda news: arrived.setdefault((news.job_id, news.state), time.time())) as subscriber:
        jobs, began = [], time.monotonic()
        for number in range(NOTIFIED_JOBS):
            time.sleep(max(0, began + number / NOTIFIED_RATE - time.monotonic()))
            jobs.append(client.submit(TRUE, subscriber=subscriber))
        assert time.monotonic() - began < 1.05 * NOTIFIED_JOBS / NOTIFIED_RATE, "the rate was not kept"
        time.sleep(1)
    changes = [(status.id, change) for status in wsgram.as_completed(jobs, 60) for change in status.timeline[1:]]
    delays = [arrived[job, change.state] - change.time.timestamp() for job, change in changes]
    return round(1000 * statistics.quantiles(delays, n=100)[-1], 1)
