"""200,000 jobs through one service, which removes each half a minute after its end."""

import os
import sys
from pathlib import Path

from tests.benchmarks.measuring import cpu_seconds, in_clients, new_service, resident_mb, run_jobs

ROUNDS = 10
JOBS = 20_000
CONFIG = "[retention]\nfinished_seconds = 30\njob_id_seconds = 30\njournal_seconds = 30\n"


def zombies(parents):
    found = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = path.read_text().rpartition(") ")[2].split()[:2]
        except OSError:
            continue
        found += state == "Z" and int(parent) in parents
    return found


def in_batches(client, count):
    for _ in range(count // 250):
        run_jobs(client, 250)


def measure():
    """A list for each figure, with a value for each round."""
    result = {}
    with new_service(CONFIG) as service:
        spent = 0
        for _ in range(ROUNDS):
            took = in_clients(service, in_batches, JOBS)
            pids = {"service": service.process.pid, "agent": service.agent_pid}
            before, spent = spent, sum(map(cpu_seconds, pids.values()))
            figures = {
                "jobs_per_s": round(JOBS / took),
                "cpu_ms_per_job": round(1000 * (spent - before) / JOBS, 2),
                **{f"{name}_mb": resident_mb(pid) for name, pid in pids.items()},
                **{f"{name}_descriptors": len(os.listdir(f"/proc/{pid}/fd")) for name, pid in pids.items()},
                "state_mb": sum(path.stat().st_size for path in service.state.rglob("*") if path.is_file()) // 2**20,
                "zombies": zombies(set(pids.values())),
            }
            print(figures, file=sys.stderr)
            for name, value in figures.items():
                result.setdefault(name, []).append(value)
    return result
