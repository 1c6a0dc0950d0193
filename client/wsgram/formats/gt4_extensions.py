"""The extensions that GT4.0.5's adapters understood: `resourceAllocationGroup`, `nodes` and `condorsubmit`."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from wsgram.formats import checks
from wsgram.formats.report import Place, Report, quoted
from wsgram.model.description import JobDescription
from wsgram.wire import dom
from wsgram.wire.dom import Element

NAMES = ("resourceAllocationGroup", "nodes", "condorsubmit")
_COUNTS = ("hostCount", "cpuCount", "cpusPerHost", "processCount", "processesPerHost")
_NODE_PART = r"[A-Za-z0-9_][A-Za-z0-9_.-]*"


@dataclass
class _Group:
    """Hosts that are alike."""

    hosts: int | None = None
    names: list[str] = field(default_factory=list)
    host_type: str | None = None
    cpus: int | None = None
    cpus_per_host: int | None = None
    processes: int | None = None
    processes_per_host: int | None = None
    gpus: int | None = None


def applied(description: JobDescription) -> JobDescription:
    """The job with what these extensions ask for in its own fields. Raises DescriptionError."""
    if not description.extensions:
        return description
    report = Report()
    job = apply(description, report, None)
    report.finish()
    return job


def apply(job: JobDescription, report: Report, place: Place) -> JobDescription:
    """The same, with the problems put in `report` at `place`."""
    # An extension's own lines count from its start, so they are of no use to the reader of a message.
    inner = Report()
    groups: list[_Group] = []
    specification: list[_Group] = []
    lines = list(job.condor_submit)
    for node in map(dom.parse, job.extensions):
        name = dom.local_name(node)
        if name == "resourceAllocationGroup":
            groups.append(_allocation(node, inner))
        elif name == "nodes":
            specification += [_node_group(part.strip(), inner) for part in inner.text(node).split("+")]
        elif name == "condorsubmit":
            lines.append((node.get("name", "").strip(), " ".join(map(str.strip, inner.text(node).strip().split("\n")))))
    if groups and specification:
        inner.error(None, "<nodes> and <resourceAllocationGroup> both choose the hosts; keep one")
    changes = _placement(job, groups or specification, inner) if groups or specification else {}
    if len(lines) > len(job.condor_submit):
        changes["condor_submit"] = list(dict.fromkeys(lines))
    result = replace(job, **changes) if changes else job
    messages = [problem.message for problem in inner.problems]
    messages += [message for name, message in checks.findings(result) if name in changes]
    for message in messages:
        report.error(place, message)
    return result


def _allocation(node: Element, report: Report) -> _Group:
    counts: dict[str, int] = {}
    group = _Group()
    for name, part in report.children(node, ("hostType", "hostName", *_COUNTS), ("hostName",)):
        word = report.text(part).strip()
        if name == "hostName":
            group.names.append(word)
        elif name == "hostType":
            group.host_type = word or None
        else:
            counts[name] = _count(f"<{name}> in <resourceAllocationGroup>", word, report)
    for total, each in (("cpuCount", "cpusPerHost"), ("processCount", "processesPerHost")):
        if total in counts and each in counts and "hostCount" not in counts and not group.names:
            counts["hostCount"] = -(-counts[total] // counts[each])
    group.hosts = counts.get("hostCount") or len(group.names) or None
    group.cpus, group.cpus_per_host = counts.get("cpuCount"), counts.get("cpusPerHost")
    group.processes, group.processes_per_host = counts.get("processCount"), counts.get("processesPerHost")
    return group


def _node_group(text: str, report: Report) -> _Group:
    """One part of a PBS node specification: a count or a host, then `:ppn=N`, `:gpus=N` and a property."""
    first, *rest = (part.strip() for part in text.split(":"))
    group = _Group(hosts=1)
    if first.isdecimal():
        group.hosts = _count("the number of <nodes>", first, report)
    elif re.fullmatch(_NODE_PART, first):
        group.names.append(first)
    else:
        report.error(None, f"<nodes> must start with a number or a host, as in 2:ppn=4, not {quoted(text)}")
    for part in rest:
        key, _, value = part.partition("=")
        if key == "ppn":
            group.cpus_per_host = _count("ppn in <nodes>", value, report)
        elif key == "gpus":
            group.gpus = _count("gpus in <nodes>", value, report)
        elif group.host_type is None and re.fullmatch(_NODE_PART, part):
            group.host_type = part
        else:
            report.error(None, f"<nodes> takes ppn=N, gpus=N and one property; pass {quoted(part)} as a native option")
    return group


def _count(what: str, word: str, report: Report) -> int:
    if re.fullmatch("[0-9]{1,9}", word) and int(word):
        return int(word)
    report.error(None, f"{what} must be a positive whole number, not {quoted(word)}")
    return 1


def _placement(job: JobDescription, groups: list[_Group], report: Report) -> dict[str, Any]:
    first = groups[0]
    shapes = {
        (g.host_type, g.cpus_per_host, g.processes_per_host, g.gpus, not g.hosts, not g.cpus, not g.processes)
        for g in groups
    }
    if len(shapes) > 1:
        report.error(None, "<extensions> asks for hosts of different kinds in one job; use a multi-job, a job for each")
    hosts = sum(group.hosts or 0 for group in groups) or job.host_count
    processes = sum(group.processes or 0 for group in groups) or (first.processes_per_host or 0) * (hosts or 0)
    count = max(processes or job.count or 1, 1)
    if first.cpus_per_host:
        cpus = first.cpus_per_host // (first.processes_per_host or -(-count // (hosts or 1)))
    else:
        cpus = sum(group.cpus or 0 for group in groups) // count
    changes = {
        "host_count": hosts,
        "count": processes,
        "host_names": [name for group in groups for name in group.names],
        "host_type": first.host_type,
        "processes_per_host": first.processes_per_host,
        "cpus_per_process": cpus if cpus > 1 else None,
        "gpus": first.gpus,
    }
    return {name: value for name, value in changes.items() if value}
