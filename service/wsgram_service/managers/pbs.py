"""OpenPBS and PBS Professional, 18 and later. Written from their manuals; it has not met the real thing."""

import json
import re
from collections.abc import Sequence
from datetime import UTC
from typing import Any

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
    kilobytes,
    options,
    plain_names,
    seconds,
    share,
)

_STAGES = {
    **dict.fromkeys("QWTM", Stage.WAITING),
    **dict.fromkeys("RB", Stage.RUNNING),
    **dict.fromkeys("SU", Stage.SUSPENDED),
    **dict.fromkeys("FX", Stage.ENDED),
    "H": Stage.HELD,
    "E": Stage.ENDING,
}
#: By Exit_status. Any other negative one means that the job could not be started.
_CAUSES = {
    **dict.fromkeys((-28, -29), Cause.TIME_LIMIT),
    **dict.fromkeys((-26, -27), Cause.MEMORY_LIMIT),
    **dict.fromkeys((-14, -20), Cause.NODE_FAILURE),
}
_TERMINATED = 91  # the substate of a job that was deleted
_CONTROLS = {
    Control.HOLD: ("qhold",),
    Control.UNHOLD: ("qrls",),
    # Only an operator may use `qsig -s suspend`.
    Control.SUSPEND: ("qsig", "-s", "SIGSTOP"),
    Control.RESUME: ("qsig", "-s", "SIGCONT"),
}
_GONE = re.compile(r"Unknown Job Id|Job has finished")


class PBS(Manager):
    commands = ("qsub", "qstat", "qdel", "pbsnodes")
    id_in_shell = "$PBS_JOBID"
    index_variable = "PBS_ARRAY_INDEX"
    outage = r"cannot connect to server|connection refused|timed out|end of file|communication failure"
    reserved_options = ("-J", "-I", "-N", "-z", "--")

    @classmethod
    def check_description(cls, job: JobDescription) -> None:
        _select(Submission(job, "", (), "", job.native))

    async def submit(self, request: Submission) -> str:
        job, array = request.job, len(request.scripts) > 1
        words = options(
            ("-N", request.tagged_name),
            # PBS refuses an array that it may not rerun. The script itself refuses to run twice.
            ("-r", "y" if job.rerun or array else "n"),
            ("-q", job.queue),
            ("-A", job.project),
            ("-l", not any("select=" in word for word in request.native) and f"select={_select(request)}"),
            ("-l", (request.hosts or 1) > 1 and "place=scatter"),
            ("-l", job.wall_seconds and f"walltime={job.wall_seconds}"),
            ("-l", job.max_cpu_seconds and f"cput={job.max_cpu_seconds * job.processes}"),
            ("-a", job.start_time and f"{job.start_time.astimezone(UTC):%Y%m%d%H%M.%S}"),
            ("-h", job.queue_hold),
            ("-J", array and f"1-{len(request.scripts)}"),
        )
        fixed = ("-C", "", "-S", "/bin/sh", "-o", "/dev/null", "-j", "oe", "-m", "n")
        printed = await self.run("qsub", *fixed, *words, *request.native, stdin=request.starter)
        if found := re.findall(r"^\d+(?:\[\])?(?:\.\S+)?$", printed, re.MULTILINE):
            return str(found[-1])
        raise GarbledError("qsub", printed)

    async def find(self, request: Submission) -> str | None:
        return next(iter((await self.run("qselect", "-N", request.tagged_name)).split()), None)

    async def status(self, ids: Sequence[str]) -> list[Row]:
        return await self._jobs(ids)

    async def history(self, ids: Sequence[str], since: float) -> list[Row]:
        return await self._jobs(ids, "-x")

    async def _jobs(self, ids: Sequence[str], *flags: str) -> list[Row]:
        whole = dict.fromkeys(re.sub(r"\[\d+\]", "[]", each) for each in ids)
        try:
            printed = await self.run("qstat", *flags, "-t", "-f", "-F", "json", *whole)
        except CommandError as error:
            complaints = error.stderr.strip().splitlines()
            if not complaints or not all(map(_GONE.search, complaints)):
                raise
            printed = error.stdout.strip() or "{}"
        return [_row(native_id, job) for native_id, job in _parsed("qstat", printed).get("Jobs", {}).items()]

    async def cancel(self, ids: Sequence[str]) -> None:
        await self.run("qdel", *ids)

    async def control(self, action: Control, native_id: str) -> None:
        await self.run(*_CONTROLS[action], native_id)

    async def array_limit(self, job: JobDescription) -> int:
        if job.queue_hold:
            return 1  # PBS holds and releases only a whole array
        servers = _parsed("qstat", await self.run("qstat", "-B", "-f", "-F", "json"))["Server"]
        return min(int(server.get("max_array_size", 10000)) for server in servers.values())

    def task_id(self, array_id: str, index: int) -> str:
        return array_id.replace("[]", f"[{index}]")

    def spread(self, job: JobDescription) -> str:
        return 'wsg_across "$(cat "${PBS_NODEFILE:-/dev/null}")" pbs_tmrsh'

    async def describe(self) -> ManagerInfo:
        listing = _parsed("qstat", await self.run("qstat", "-Q", "-f", "-F", "json"))
        queues = []
        for name, queue in listing.get("Queue", {}).items():
            counts = {state: int(count) for state, count in re.findall(r"(\w+):(\d+)", queue.get("state_count", ""))}
            waiting = sum(counts.get(state, 0) for state in ("Queued", "Held", "Waiting"))
            wall = seconds(queue.get("resources_max", {}).get("walltime", ""))
            is_open = str(queue.get("enabled")) == str(queue.get("started")) == "True"
            queues.append(QueueInfo(name, None, None, counts.get("Running", 0), waiting, wall, is_open))
        slots = free = 0
        for node in _parsed("pbsnodes", await self.run("pbsnodes", "-a", "-F", "json")).get("nodes", {}).values():
            has, used = (
                int(node.get(key, {}).get("ncpus", 0)) for key in ("resources_available", "resources_assigned")
            )
            slots += has
            free += has - used if node.get("state") == "free" else 0
        running, waiting = sum(q.running_jobs or 0 for q in queues), sum(q.waiting_jobs or 0 for q in queues)
        return ManagerInfo(QueueInfo("PBS", slots, free, running, waiting), tuple(queues), listing.get("pbs_version"))


def _select(request: Submission) -> str:
    """One chunk for each host, or for each process if the job does not care where they run."""
    job = request.job
    chunks = request.hosts or (1 if job.gpus or job.processes == 1 else request.tasks)
    processes = job.processes_per_host or share(request.tasks, chunks)
    resources = options(
        ("ncpus=", processes * (job.cpus_per_process or 1)),
        ("mpiprocs=", processes),
        ("mem=", request.memory_mb and f"{share(request.memory_mb, chunks)}mb"),
        ("ngpus=", job.gpus),
        *((f"{name}=", "True") for name in plain_names("hostType", filter(None, [job.host_type]))),
    )
    chunk = ":".join(resources)
    return "+".join(f"1:{chunk}:host={host}" for host in plain_names("hostName", job.host_names)) or f"{chunks}:{chunk}"


def _parsed(command: str, printed: str) -> dict[str, Any]:
    try:
        return dict(json.loads(printed, strict=False))
    except (ValueError, TypeError):
        raise GarbledError(command, printed) from None


def _row(native_id: str, job: dict[str, Any]) -> Row:
    word, status, comment = job["job_state"], job.get("Exit_status"), job.get("comment")
    stage, cause, code = _STAGES.get(word, Stage.UNKNOWN), None, None
    if stage is Stage.ENDED:
        word = f"{word}, Exit_status {status}"
        if status is not None and int(status) < 0:
            cause = _CAUSES.get(int(status), Cause.ERROR)
        elif int(job.get("substate", 0)) == _TERMINATED or "terminated" in (comment or ""):
            cause = Cause.OPERATOR
        elif status is not None and int(status) <= 128:  # above that, it may be a shell's word for a signal
            code = int(status)
    elif stage is Stage.HELD and "s" in job.get("Hold_Types", "") and "too many failed attempts" in (comment or ""):
        stage, cause = Stage.STUCK, Cause.ERROR
    memory = kilobytes(str(job.get("resources_used", {}).get("mem", "")))
    return Row(native_id, stage, word, job.get("Job_Name", ""), comment, cause, max_memory_kb=memory, exit_code=code)
