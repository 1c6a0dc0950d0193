"""SSS as the model: job groups, and how a job's task groups and tasks become sub-jobs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from wsgram.formats.draft import Draft
from wsgram.formats.report import Report, quoted
from wsgram.formats.sss import names
from wsgram.formats.sss.layers import Layer, Properties, Records, cannot, check_attributes, keep, read_layer, understood
from wsgram.formats.sss.properties import JobBuilder, bounds, count
from wsgram.model.description import Description, JobDescription, MultiJobDescription
from wsgram.wire.dom import Element, local_name

#: Defaults are copied to every job, task group and task, so the copies in one file are limited.
MAX_INHERITED = 2_000_000

#: These count for a whole job or task group, so its members cannot each inherit them.
_TOTALS = ("Processors", "NodeCount", "Node", "TaskCount")
_GROUP_FIELDS = {"JobGroupId": "label", "JobGroupName": "name"}


@dataclass
class _Part:
    """Tasks that are alike."""

    layer: Layer
    tasks: int | None


def read_tree(root: Element, report: Report) -> Description:
    reader = _Reader(report)
    if local_name(root) == "JobGroup":
        return reader.group(root)
    jobs = reader.jobs(read_layer(root, report))
    return jobs[0] if len(jobs) == 1 else MultiJobDescription(jobs, workflow=True)


class _Reader:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.inherited = 0

    def group(self, root: Element) -> MultiJobDescription:
        report, draft = self.report, Draft(self.report, root)
        records: Records = {}
        layers, defaults, seen = [], None, set()
        check_attributes(root, (), report)
        valid = ("Job", "JobDefaults", *_GROUP_FIELDS, *names.GROUP_RECORDS, "Extension")
        for name, node in understood(root, valid, report):
            if name == "Job":
                layers.append(read_layer(node, report))
            elif name in seen:
                report.error(node, f"<{name}> appears twice in <JobGroup>; keep one")
            elif name == "JobDefaults":
                defaults = read_layer(node, report)
            elif name in _GROUP_FIELDS:
                draft.set(_GROUP_FIELDS[name], report.text(node).strip() or None, node)
            else:
                keep(node, records)
            if name in {"JobDefaults", *_GROUP_FIELDS}:
                seen.add(name)
        if not layers:
            report.error(root, "<JobGroup> needs at least one <Job>")
        jobs: list[JobDescription] = []
        ids = set()
        for layer in layers:
            parts = self.jobs(self._over(layer, defaults))
            if (label := parts[0].label) and label in ids:
                report.error(report.origin(parts[0], "label"), f"two jobs have the <JobId> {quoted(label)}")
            ids.add(label)
            jobs += parts
        draft.set("records", [(name, value) for name, values in records.items() for value in values] or None, root)
        return MultiJobDescription(jobs, draft.job() if draft.values else None, workflow=True)

    def jobs(self, job: Layer) -> list[JobDescription]:
        parts = self._parts(job)
        return [JobBuilder(part.layer, part.tasks, self.report).job() for part in parts]

    def _parts(self, job: Layer) -> list[_Part]:
        groups = [self._over(group, job.defaults) for group in job.members or [Layer(job.node)]]
        parts = [part for group in groups for part in self._tasks(group, job if len(groups) == 1 else None)]
        return self._shared_out(_merged(parts), job)

    def _tasks(self, group: Layer, whole: Layer | None) -> list[_Part]:
        """A task group's parts. `whole` is the job, if this is its only group."""
        counted = group.properties.get("TaskCount") or (whole.properties.get("TaskCount", []) if whole else [])
        total = count(counted, self.report)
        if total and total < len(group.members):
            self.report.error(counted[0], f"<TaskCount> is {total}, but there are {len(group.members)} <Task>")
        common = Layer(group.node).over(group.defaults)
        parts = []
        for task in group.members:
            layer = self._over(task, group.defaults)
            parts.append(_Part(replace(layer, records={f"Task/{key}": kept for key, kept in layer.records.items()}), 1))
        if not parts or (total or 0) > len(parts):
            parts.append(_Part(common, total and total - len(parts)))
        return self._shared_out(_merged(parts), group)

    def _shared_out(self, parts: list[_Part], whole: Layer) -> list[_Part]:
        """The parts with what they inherit from the level above."""
        inherited = {key: nodes for key, nodes in whole.properties.items() if key != "TaskCount"}
        if len(parts) > 1:
            self._check_totals(parts, whole.properties)
            inherited = {key: nodes for key, nodes in inherited.items() if key not in _TOTALS}
        base = Layer(whole.node, inherited, whole.records)
        return [_Part(self._over(part.layer, base), part.tasks) for part in parts]

    def _check_totals(self, parts: list[_Part], totals: Properties) -> None:
        """A total cannot be split among sub-jobs, but it holds if their own figures add up to it."""
        for key in _TOTALS:
            if not (nodes := totals.get(key)):
                continue
            if key != "Node":
                own = [count(part.layer.properties.get(key, []), self.report) for part in parts]
                added = sum(
                    figure or (0 if key == "NodeCount" else part.tasks or 1)
                    for figure, part in zip(own, parts, strict=True)
                )
                if bounds(nodes, self.report).holds(added):
                    continue
            name = "NodeList" if key == "Node" else key
            cannot(nodes[0], f"<{name}> cannot be shared out among tasks that differ; give each its own", self.report)

    def _over(self, layer: Layer, base: Layer | None) -> Layer:
        merged = layer.over(base)
        self.inherited += 1 + sum(map(len, merged.properties.values())) + sum(map(len, merged.records.values()))
        if self.inherited > MAX_INHERITED:
            self.report.stop(layer.node, f"with their defaults, the jobs have more than {MAX_INHERITED} properties")
        return merged


def _merged(parts: list[_Part]) -> list[_Part]:
    """Parts that differ only in their records run as one job."""
    if len(parts) == 1:
        return parts
    merged: dict[object, _Part] = {}
    for part in parts:
        sized = any(key in part.layer.properties for key in _TOTALS)
        likeness = id(part) if sized else frozenset(_content(part.layer.properties))
        first = merged.setdefault(likeness, _Part(replace(part.layer, records={}), 0))
        first.tasks = part.tasks if sized else (first.tasks or 0) + (part.tasks or 1)
        for name, values in part.layer.records.items():
            first.layer.records.setdefault(name, []).extend(values)
    return list(merged.values())


def _content(properties: Properties) -> Iterator[object]:
    for key, nodes in properties.items():
        yield key, tuple((node.text, frozenset(node.items())) for node in nodes)
