"""HTCondor, 9.5 and later, on machines that share the spool folder."""

import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause
from wsgram.model.states import Control
from wsgram.model.status import ManagerInfo, QueueInfo
from wsgram_service.managers.base import (
    GarbledError,
    Manager,
    Row,
    Stage,
    Submission,
    UnsupportedError,
    plain_names,
)

_STATES = {
    1: ("Idle", Stage.WAITING),
    2: ("Running", Stage.RUNNING),
    3: ("Removed", Stage.ENDING),
    4: ("Completed", Stage.ENDED),
    5: ("Held", Stage.HELD),
    6: ("Transferring output", Stage.ENDING),
    7: ("Suspended", Stage.SUSPENDED),
}
#: HTCondor turns errors into holds. These codes are holds that someone wanted, or that pass.
_WANTED_HOLDS = (1, 15, 16)
_HOLD_CAUSES = {34: Cause.MEMORY_LIMIT, 46: Cause.TIME_LIMIT, 47: Cause.TIME_LIMIT}
_ATTRIBUTES = (
    "ClusterId,ProcId,JobStatus,WsgramTag,QDate,HoldReason,HoldReasonCode,HoldReasonSubCode,RemoveReason,"
    "ResidentSetSize,ExitCode,ExitBySignal"
)
#: Lines of a submit description that wsgram must write itself.
_OURS = ("queue", "executable", "arguments", "environment", "env", "initialdir", "input", "output", "error", "script")
_CONTROLS = {Control.UNHOLD: "condor_release", Control.SUSPEND: "condor_suspend", Control.RESUME: "condor_continue"}
#: How long a job has between SIGTERM and SIGKILL. The default is ten minutes.
_VACATE_SECONDS = 10


class Condor(Manager):
    commands = ("condor_submit", "condor_q", "condor_rm")
    id_in_shell = "$WSGRAM_CONDOR_ID"
    outage = r"can't find address|failed to connect|CEDAR:|SECMAN:200|timed out|connection refused|failed to fetch"
    reserved_options = (
        "-queue",
        "-name",
        "-remote",
        "-pool",
        "-spool",
        "-interactive",
        "-dry-run",
        "-dump",
        "-factory",
    )
    signals_only_script = True
    takes_condor_lines = True

    @classmethod
    def check_description(cls, job: JobDescription) -> None:
        _description(Submission(job, "", (), "", job.native))

    async def submit(self, request: Submission) -> str:
        printed = await self.run("condor_submit", "-terse", *request.native, "-", stdin=_description(request))
        found = re.search(r"^(\d+)\.0 - \d+\.\d+$", printed, re.MULTILINE)
        if not found:
            raise GarbledError("condor_submit", printed)
        return _id(found[1], request)

    async def find(self, request: Submission) -> str | None:
        rows = await self.status(())
        return next((_id(row.id.partition(".")[0], request) for row in rows if row.label == request.tag), None)

    async def status(self, ids: Sequence[str]) -> list[Row]:
        return [_row(ad) for ad in await self._ads("condor_q", "-attributes", _ATTRIBUTES)]

    async def history(self, ids: Sequence[str], since: float) -> list[Row]:
        clusters = ",".join(dict.fromkeys(each.partition(".")[0] for each in ids))
        # The file is read backwards, and can be long.
        search = (
            "-constraint",
            f"member(ClusterId, {{{clusters}}})",
            "-since",
            f"EnteredCurrentStatus < {since - 300:.0f}",
        )
        ads = await self._ads("condor_history", *search, "-attributes", _ATTRIBUTES)
        return [_row(ad, left_queue=True) for ad in reversed(ads)]

    async def cancel(self, ids: Sequence[str]) -> None:
        await self.run("condor_rm", *ids)

    async def control(self, action: Control, native_id: str) -> None:
        if action is Control.HOLD:
            # A hold would kill a job that has just started.
            cluster, _, process = native_id.partition(".")
            await self.run("condor_hold", "-constraint", f"ClusterId=={cluster} && ProcId=={process} && JobStatus==1")
        else:
            await self.run(_CONTROLS[action], native_id)

    async def array_limit(self, job: JobDescription) -> int:
        return int(await self.run("condor_config_val", "MAX_JOBS_PER_SUBMISSION"))

    def task_id(self, array_id: str, index: int) -> str:
        return f"{array_id}.{index - 1}"

    async def describe(self) -> ManagerInfo:
        slots = await self._ads("condor_status", "-attributes", "Cpus,State")
        total, free = sum(s["Cpus"] for s in slots), sum(s["Cpus"] for s in slots if s["State"] == "Unclaimed")
        states = Counter(ad["JobStatus"] for ad in await self._ads("condor_q", "-allusers", "-attributes", "JobStatus"))
        version = (await self.run("condor_version")).split()[1]
        return ManagerInfo(QueueInfo("Condor", total, free, states[2], states[1] + states[5]), version=version)

    async def _ads(self, command: str, *words: str) -> list[dict[str, Any]]:
        printed = await self.run(command, "-json", *words)
        try:
            return list(json.loads(printed.strip() or "[]"))
        except ValueError:
            raise GarbledError(command, printed) from None


def _id(cluster: str, request: Submission) -> str:
    return cluster if len(request.scripts) > 1 else f"{cluster}.0"


def _description(request: Submission) -> str:
    job = request.job
    refused = (
        ("queue", job.queue, "it has no queues"),
        ("hostCount", (request.hosts or 1) > 1 and request.hosts, "a job runs on one machine"),
        ("hostType", job.host_type, "ask with a condorsubmit line named requirements"),
    )
    for element, value, why in refused:
        if value:
            raise UnsupportedError(element, value, why)
    extra = _extra_lines(job)
    requirements = [f'Machine == "{name}"' for name in plain_names("hostName", job.host_names)]
    if job.start_time:
        requirements.append(f"time() >= {math.ceil(job.start_time.timestamp())}")
    if "requirements" in extra:
        requirements.append(f"({extra.pop('requirements')})")
    lines = {
        "universe": "vanilla",
        "executable": "/bin/sh",
        "arguments": "\"'$(script)'\"",
        "environment": '"WSGRAM_CONDOR_ID=$(Cluster).$(Process)"',
        "initialdir": "/",
        "transfer_executable": "false",
        "should_transfer_files": "NO",
        "job_max_vacate_time": _VACATE_SECONDS,
        "batch_name": request.name,
        "accounting_group": job.project and plain_names("project", [job.project])[0],
        "request_cpus": request.slots,
        "request_gpus": job.gpus,
        "request_memory": request.memory_mb,
        "allowed_job_duration": job.wall_seconds,
        "requirements": " && ".join(requirements),
        "hold": job.queue_hold,
        **extra,
        "+WsgramTag": f'"{request.tag}"',
    }
    scripts = (path.replace("'", "''").replace('"', '""').replace("$", "$(DOLLAR)") for path in request.scripts)
    settings = "".join(f"{key} = {value}\n" for key, value in lines.items() if value)
    return settings + "queue script from (\n" + "\n".join(scripts) + "\n)\n"


def _extra_lines(job: JobDescription) -> dict[str, str]:
    lines = {}
    for name, value in job.condor_submit:
        if not re.fullmatch(r"\+?[A-Za-z_][\w.]*", name, re.ASCII) or re.search(r"[\r\n]|\\\s*$", value):
            raise UnsupportedError("condorsubmit", name, "with its value, this is not one line of a submit description")
        if name.lower() in _OURS:
            raise UnsupportedError("condorsubmit", name, "wsgram writes this line; use the job's own elements")
        lines[name if name.startswith("+") or "." in name else name.lower()] = value
    return lines


def _row(ad: dict[str, Any], left_queue: bool = False) -> Row:
    word, stage = _STATES.get(ad["JobStatus"], (f"JobStatus {ad['JobStatus']}", Stage.UNKNOWN))
    reason, cause = "idle" if stage is Stage.WAITING else None, None
    if stage is Stage.HELD:
        reason = ad.get("HoldReason")
        if (code := ad.get("HoldReasonCode", 1)) not in _WANTED_HOLDS:
            stage, cause = Stage.STUCK, _HOLD_CAUSES.get(code, Cause.ERROR)
    elif left_queue and word == "Removed":
        stage, cause, reason = Stage.ENDED, Cause.OPERATOR, ad.get("RemoveReason")
    native_id, memory = f"{ad['ClusterId']}.{ad['ProcId']}", ad.get("ResidentSetSize") or None
    code = ad.get("ExitCode") if word == "Completed" and ad.get("ExitBySignal") is False else None
    return Row(native_id, stage, word, ad.get("WsgramTag", ""), reason, cause, ad.get("QDate"), memory, code)
