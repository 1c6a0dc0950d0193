"""What the benchmarks share: a clock, a process's cost, and clients in processes of their own."""

import contextlib
import multiprocessing
import os
import statistics
import tempfile
import time
from pathlib import Path

import wsgram
from tests.support.service import Service

TRUE = wsgram.JobDescription("/bin/true")
CLIENTS = 8  # as for the peers
TIMEOUT = 900


def seconds(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def median_ms(action, runs):
    return round(1000 * statistics.median(seconds(action) for _ in range(runs)), 2)


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid):
    return round(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20)


@contextlib.contextmanager
def new_service(config=""):
    """In /var/tmp, since /tmp is often in memory, where a sync costs nothing."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, Service(folder, config) as service:
        yield service


def in_clients(service, work, count, *arguments):
    """The seconds that CLIENTS connected clients take for `work(client, share, *arguments)`, sharing `count`."""
    context = multiprocessing.get_context("fork")
    ready = context.Barrier(CLIENTS + 1)

    def run():
        with service.client(transport="direct") as client:
            client.managers()
            ready.wait(TIMEOUT)
            work(client, count // CLIENTS, *arguments)

    processes = [context.Process(target=run, daemon=True) for _ in range(CLIENTS)]
    for process in processes:
        process.start()
    ready.wait(TIMEOUT)
    began = time.perf_counter()
    for process in processes:
        process.join(TIMEOUT)
    assert all(process.exitcode == 0 for process in processes), "a client failed"
    return time.perf_counter() - began


def run_jobs(client, count):
    """One request for each job, and then each is seen to have succeeded."""
    jobs = [client.submit(TRUE) for _ in range(count)]
    assert sum(status.succeeded for status in wsgram.as_completed(jobs, TIMEOUT)) == count
