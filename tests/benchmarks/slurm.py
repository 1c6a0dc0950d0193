"""What wsgram costs on a real Slurm, with its default settings. As root: python -m tests.benchmarks.slurm"""

import itertools
import json
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from tests.support import schedulers
from tests.support.service import Service, eventually
from wsgram.model.description import JobDescription

RUNS = 15
QUEUED = 1000
WATCH_SECONDS = 60
COMMANDS = ("sbatch", "squeue", "scontrol", "sacct", "sinfo", "scancel")


def timed(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def latency(service, slurm):
    """Whole commands, taken in turns. `sbatch --wait` looks only every 2 s, so the job's own end is timed too."""
    mark = service.folder / "mark"

    def bare():
        slurm.run("sbatch", "--output=/dev/null", f"--wrap=touch {mark}")
        eventually(mark.exists)
        mark.unlink()

    ways = {
        "sbatch_wait_s": lambda: slurm.run("sbatch", "--wait", "--output=/dev/null", "--wrap=/bin/true"),
        "wsgram_run_s": lambda: service.run("run", "-Ft", "Slurm", "--", "/bin/true", check=True),
        "sbatch_until_the_program_has_run_s": bare,
    }
    times = {name: [] for name in ways}
    for run in range(RUNS):
        for name, way in ways.items():
            time.sleep(run * 0.618 % 1)  # so that no way always meets Slurm's one-second timer at the same phase
            times[name].append(timed(way))
    medians = {name: round(statistics.median(seconds), 2) for name, seconds in times.items()}
    return {**medians, "added_s": round(medians["wsgram_run_s"] - medians["sbatch_wait_s"], 2)}


def polling(service, slurm, calls):
    with service.client(transport="direct") as client:
        began = time.monotonic()
        jobs = [client.submit(JobDescription("/bin/true", queue_hold=True), "Slurm") for _ in range(QUEUED)]
        while len(slurm.run("squeue", "-h", "-o", "%i").split()) < QUEUED:
            assert time.monotonic() - began < 600, "the jobs did not reach the queue"
            time.sleep(0.5)
        queuing = time.monotonic() - began
        calls.write_text("")
        time.sleep(WATCH_SECONDS)
        commands = [line.split() for line in calls.read_text().splitlines()]
        for job in jobs:
            job.terminate()
        for job in jobs:
            job.wait(120)
    moments = [float(moment) for _, moment in commands]
    polls = 1 + sum(later - earlier > 0.2 for earlier, later in itertools.pairwise(moments))
    return {
        "queued_jobs": QUEUED,
        "seconds_to_queue_them": round(queuing, 1),
        "watched_s": WATCH_SECONDS,
        "commands": sorted({name for name, _ in commands}),
        "polls": polls,
        "commands_per_poll": round(len(commands) / polls, 2),
    }


def main():
    with schedulers.scheduler("Slurm") as slurm, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calls = folder / "calls"
        for command in COMMANDS:
            real = shutil.which(command)
            (folder / command).write_text(f'#!/bin/sh\necho {command} $(date +%s.%N) >>{calls}\nexec {real} "$@"\n')
            (folder / command).chmod(0o755)
        environment = {**slurm.environment, "PATH": f"{folder}:{os.environ['PATH']}"}
        with Service(folder / "service", environment=environment) as service:
            print(json.dumps(latency(service, slurm)), flush=True)
            print(json.dumps(polling(service, slurm, calls)), flush=True)
        eventually(lambda: not service.agent_pid)


if __name__ == "__main__":
    main()
