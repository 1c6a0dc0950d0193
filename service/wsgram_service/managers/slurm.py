"""Slurm, 20.02 and later."""

import contextlib
import math
import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from shlex import join

from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo, QueueInfo
from wsgram_service.managers.base import (
    CommandError,
    GarbledError,
    Manager,
    Row,
    Stage,
    Submission,
    options,
    plain_names,
    seconds,
    share,
)

_STAGES = {
    **dict.fromkeys(("PENDING", "REQUEUED", "REQUEUE_FED"), Stage.WAITING),
    **dict.fromkeys(("REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"), Stage.HELD),
    **dict.fromkeys(("RUNNING", "CONFIGURING", "RESIZING", "SIGNALING"), Stage.RUNNING),
    **dict.fromkeys(("SUSPENDED", "STOPPED"), Stage.SUSPENDED),
    **dict.fromkeys(("COMPLETING", "STAGE_OUT"), Stage.ENDING),
    **dict.fromkeys(("COMPLETED", "FAILED"), Stage.ENDED),
}
_CAUSES = {
    "CANCELLED": Cause.OPERATOR,
    "TIMEOUT": Cause.TIME_LIMIT,
    "DEADLINE": Cause.TIME_LIMIT,
    "OUT_OF_MEMORY": Cause.MEMORY_LIMIT,
    "NODE_FAIL": Cause.NODE_FAILURE,
    "BOOT_FAIL": Cause.NODE_FAILURE,
    "PREEMPTED": Cause.REQUEUED,
}
#: Id, state, submit time, reason, and the label, which comes last because it can hold anything.
_LINE = re.compile(r"^ *(\d[\w+,%:.\[\]-]*) *\|([^|\n]*)\|([^|\n]*)\|([^|\n]*)\|(.*)$", re.MULTILINE)


class Slurm(Manager):
    commands = ("sbatch", "squeue", "scancel", "scontrol")
    id_in_shell = "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    index_variable = "SLURM_ARRAY_TASK_ID"
    outage = (
        r"timed out|unable to contact|connection re|zero bytes|temporarily un|communication|standby"
        r"|unexpected message|transport endpoint"
    )
    reserved_options = ("-a", "--array", "-M", "--cluster", "--clusters", "-W", "--wait", "--wrap", "--test-only")
    ignored_variables = (
        *("SQUEUE_", "SACCT_", "SINFO_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY", "SLURM_TIME_FORMAT"),
        # A service that runs inside an allocation must not hand that on to its jobs.
        *("SLURM_ARRAY_", "SLURM_JOB", "SLURM_STEP", "SLURM_MEM_", "SLURM_CPU", "SLURM_NTASKS", "SLURM_NPROCS"),
    )
    mpi_fallback = ("srun", "--export=ALL", "--ntasks={count}")

    @classmethod
    def check_description(cls, job: JobDescription) -> None:
        plain_names("hostName", job.host_names)

    async def submit(self, request: Submission) -> str:
        job, memory = request.job, request.memory_mb
        delay = job.start_time and max(0, math.ceil(job.start_time.timestamp() - time.time()))
        words = options(
            ("--job-name=", request.name or request.tag),
            ("--comment=", request.tag),
            ("--requeue" if job.rerun else "--no-requeue", True),
            ("--partition=", job.queue),
            ("--account=", job.project),
            ("--ntasks=", job.count),
            ("--cpus-per-task=", job.cpus_per_process),
            ("--nodes=", job.host_count),
            ("--ntasks-per-node=", job.processes_per_host),
            ("--nodelist=", ",".join(job.host_names)),
            ("--constraint=", job.host_type),
            ("--gres=", job.gpus and f"gpu:{job.gpus}"),
            ("--time=", job.wall_seconds and share(job.wall_seconds, 60)),
            ("--mem=", memory and request.tasks == 1 and f"{memory}M"),
            ("--mem-per-cpu=", memory and request.tasks > 1 and f"{share(memory, request.slots)}M"),
            ("--begin=", delay and f"now+{delay}"),
            ("--hold", job.queue_hold),
            ("--array=", len(request.scripts) > 1 and f"1-{len(request.scripts)}"),
        )
        # --export=NONE would run a login shell for each job, to fetch an environment that it does not need.
        fixed = ("--parsable", "--export-file=/dev/null", "--chdir=/", "--output=/dev/null")
        printed = await self.run("sbatch", *fixed, *words, *request.native, stdin=request.starter)
        if found := re.findall(r"^(\d+)(?:;\S+)?$", printed, re.MULTILINE):
            return str(found[-1])
        raise GarbledError("sbatch", printed)

    async def find(self, request: Submission) -> str | None:
        ids = (re.split(r"\D", row.id)[0] for row in await self.status(()) if request.tag in row.label)
        return next(ids, None)

    async def status(self, ids: Sequence[str]) -> list[Row]:
        columns = "--Format=JobArrayID:|,State:|,SubmitTime:|,Reason:|,Name:|,Comment:|,exit_code:"
        return _rows("squeue", await self.run("squeue", "--me", "--all", "-h", "-r", "--states=all", columns))

    async def history(self, ids: Sequence[str], since: float) -> list[Row]:
        jobs = ",".join(dict.fromkeys(each.partition("_")[0] for each in ids))
        columns = "--format=JobID,State,Submit,Reason,JobName,Comment,ExitCode"
        rows = _rows("sacct", await self.run("sacct", "-nPX", f"--jobs={jobs}", columns))
        # The line for the tasks that have not started lags behind the lines of those that have.
        shared = [replace(row, id=each) for row in rows if "[" in row.id for each in ids if _covers(row.id, each)]
        return shared + [row for row in rows if "[" not in row.id]

    async def cancel(self, ids: Sequence[str]) -> None:
        await self.run("scancel", *ids)

    async def control(self, action: Control, native_id: str) -> None:
        if action in (Control.HOLD, Control.UNHOLD):
            await self.run("scontrol", "uhold" if action is Control.HOLD else "release", native_id)
            return
        # Only an operator may use `scontrol suspend`. The script and the job's steps are signalled apart.
        signal = "--signal=STOP" if action is Control.SUSPEND else "--signal=CONT"
        await self.run("scancel", "--full", signal, native_id)
        with contextlib.suppress(CommandError):  # it may have no step
            await self.run("scancel", signal, native_id)

    async def array_limit(self, job: JobDescription) -> int:
        config = await self.run("scontrol", "show", "config")
        limits = [int(size) - 1 for size in re.findall(r"^MaxArraySize\s*= (\d+)", config, re.MULTILINE)]
        return min(limits + [int(size) for size in re.findall(r"max_array_tasks=(\d+)", config)])

    def task_id(self, array_id: str, index: int) -> str:
        return f"{array_id}_{index}"

    def spread(self, job: JobDescription) -> str:
        words = options(("--ntasks=", job.processes), ("--cpus-per-task=", job.cpus_per_process))
        watch = """"$wsg_shell" -c 'exec "$0" "$1" watch "$SLURM_PROCID"' "$wsg_shell" "$wsg_script\""""
        return f"srun --export=ALL --wait=0 {join(words)} {watch} &"

    async def describe(self) -> ManagerInfo:
        jobs = [line.split("|") for line in (await self.run("squeue", "-h", "-r", "-o", "%P|%t")).split()]
        counts = Counter((queue, state) for queues, state in jobs for queue in queues.split(","))
        queues = []
        for line in (await self.run("sinfo", "-h", "-o", "%R|%a|%l|%C")).split():
            name, state, limit, cpus = line.split("|")
            _, idle, _, total = map(int, cpus.split("/"))
            queues.append(
                QueueInfo(name, total, idle, counts[name, "R"], counts[name, "PD"], seconds(limit), state == "up")
            )
        nodes = dict(line.split("|") for line in (await self.run("sinfo", "-h", "-N", "-o", "%N|%C")).split())
        free, slots = (sum(int(cpus.split("/")[part]) for cpus in nodes.values()) for part in (1, 3))
        states = Counter(state for _, state in jobs)
        version = (await self.run("sinfo", "--version")).split()[-1]
        return ManagerInfo(QueueInfo("Slurm", slots, free, states["R"], states["PD"]), tuple(queues), version)


def _rows(command: str, printed: str) -> list[Row]:
    rows = [_row(*(part.strip() for part in parts)) for parts in _LINE.findall(printed)]
    if printed.strip() and not rows:
        raise GarbledError(command, printed)
    return rows


def _row(native_id: str, word: str, submitted: str, reason: str, label: str) -> Row:
    state = word.partition(" ")[0]  # sacct says "CANCELLED by 0"
    stage = Stage.ENDED if state in _CAUSES else _STAGES.get(state, Stage.UNKNOWN)
    if stage is Stage.WAITING and re.match(r"JobHeld|.* held", reason):
        stage = Stage.HELD
    try:
        moment = datetime.fromisoformat(submitted).replace(tzinfo=UTC).timestamp()
    except ValueError:
        moment = None
    why = None if reason in ("", "None") else reason
    code = _exit_code(state, label.rpartition("|")[2])
    return Row(native_id, stage, word, label, why, _CAUSES.get(state), moment, exit_code=code)


def _exit_code(state: str, status: str) -> int | None:
    """squeue gives a wait status. sacct gives 9:0 for both `exit 9` and `exit 137`, so it proves only a 0."""
    if state == "COMPLETED" and status in ("0", "0:0"):
        return 0
    code, signal = divmod(int(status), 256) if state == "FAILED" and status.isdecimal() else (0, 0)
    return code if 0 < code < 256 and not signal else None


def _covers(tasks: str, native_id: str) -> bool:
    """Whether a line for several tasks, such as 7_[1,4-8:2%3], stands for this one. A long list ends in dots."""
    array, _, ranges = tasks.partition("_")
    number, _, index = native_id.partition("_")
    if number != array or not index.isdecimal():
        return False
    spans = re.findall(r"(\d+)(?:-(\d+)(?::(\d+))?)?", ranges.partition("%")[0])
    return "..." in ranges or any(
        int(index) in range(int(first), int(last or first) + 1, int(step or 1)) for first, last, step in spans
    )
