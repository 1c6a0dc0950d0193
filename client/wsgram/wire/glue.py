"""A manager's load as the factory's `GLUECE` and `GLUECESummary`, with GLUE 1.1's names."""

from wsgram.model.errors import ProtocolError
from wsgram.model.status import ManagerInfo, QueueInfo
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, element


def write_glue(manager: str, info: ManagerInfo) -> Markup:
    return element("glue:GLUECE", *(_write_queue(manager, info, queue) for queue in info.queues or (info.total,)))


def write_glue_summary(manager: str, info: ManagerInfo) -> Markup:
    return element("glue:GLUECESummary", _write_queue(manager, info, info.total))


def read_glue(glue: Element, summary: Element) -> ManagerInfo:
    total = dom.required(summary, "ComputingElement")
    version = dom.attribute(dom.required(total, "Info"), "LRMSVersion")
    return ManagerInfo(_read_queue(total), tuple(map(_read_queue, dom.children(glue, "ComputingElement"))), version)


def _write_queue(manager: str, info: ManagerInfo, queue: QueueInfo) -> Markup:
    minutes = None if queue.max_wall_seconds is None else queue.max_wall_seconds // 60
    return element(
        "glue:ComputingElement",
        element(
            "glue:Info",
            attributes={
                "glue:LRMSType": manager,
                "glue:LRMSVersion": info.version,
                "glue:TotalCPUs": queue.total_slots,
            },
        ),
        element(
            "glue:State",
            attributes={
                "glue:Status": "enabled" if queue.open else "closed",
                "glue:FreeCPUs": queue.free_slots,
                "glue:RunningJobs": queue.running_jobs,
                "glue:WaitingJobs": queue.waiting_jobs,
            },
        ),
        element("glue:Policy", attributes={"glue:MaxWallClockTime": minutes}),
        attributes={"glue:Name": queue.name, "glue:UniqueID": queue.name},
    )


def _read_queue(node: Element) -> QueueInfo:
    values = {key.rpartition("}")[2]: value for part in node.iter() for key, value in part.items()}
    names = ("TotalCPUs", "FreeCPUs", "RunningJobs", "WaitingJobs", "MaxWallClockTime")
    try:
        total, free, running, waiting, minutes = (int(values[name]) if name in values else None for name in names)
    except ValueError as error:
        raise ProtocolError(f"a <ComputingElement> is malformed: {error}") from error
    seconds = None if minutes is None else minutes * 60
    return QueueInfo(values.get("Name", ""), total, free, running, waiting, seconds, values.get("Status") != "closed")
