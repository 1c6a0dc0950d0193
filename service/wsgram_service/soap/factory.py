"""ManagedJobFactoryPortType."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from wsgram.formats import gram
from wsgram.model.description import Description
from wsgram.model.endpoint import SUBSCRIPTION_KEY
from wsgram.model.errors import (
    InvalidRequestFault,
    LimitExceededFault,
    ResourceUnknownFault,
    UnavailableFault,
    UnknownManagerFault,
)
from wsgram.model.status import ManagerInfo
from wsgram.version import __version__
from wsgram.wire import glue, names, reading
from wsgram.wire.creation import Created
from wsgram.wire.endpoints import service_endpoint, write_endpoint
from wsgram.wire.markup import Markup, element, joined
from wsgram.wire.reading import Element
from wsgram_service.agent.protocol import Describe
from wsgram_service.jobs import publishing
from wsgram_service.jobs.publishing import moment
from wsgram_service.jobs.submission import Submission
from wsgram_service.loop import in_thread
from wsgram_service.soap import lifetime, properties
from wsgram_service.soap.call import Call
from wsgram_service.soap.properties import Getter, Properties
from wsgram_service.soap.subscription import checked_subscribe

_PARTS = ("InitialTerminationTime", "JobID", "Subscribe", "job", "multiJob")
_MANY_ELEMENTS = 2000  # so large a description is read in a thread
_LONGEST_JOB_ID = 1024
_HOST = os.uname()


async def create(call: Call, body: Element) -> Markup:
    call.sender.check_may_start()
    core, parts = call.core, _parts(body)
    multi = "multiJob" in parts
    manager = core.managers.named(call.key or (names.MULTI if multi else None))
    job_id = reading.text(parts["JobID"]) if "JobID" in parts else ""
    if len(job_id) > _LONGEST_JOB_ID:
        raise LimitExceededFault(f"a JobID can have at most {_LONGEST_JOB_ID} characters")
    submission = Submission(
        call.sender.caller,
        call.origin,
        manager,
        await _description(call, parts["multiJob" if multi else "job"]),
        job_id or None,
        lifetime.read_time(parts.get("InitialTerminationTime")),
        await checked_subscribe(call, parts["Subscribe"]) if "Subscribe" in parts else None,
    )
    job, subscription = await core.creator.create(submission)
    call.key, call.made = job.id, job
    return Created(
        publishing.endpoint(job, call.origin),
        moment(time.time()),
        None if job.terminates is None else moment(job.terminates),
        service_endpoint(call.origin, names.SUBSCRIPTION_MANAGER, subscription, SUBSCRIPTION_KEY)
        if subscription
        else None,
    ).write()


def _parts(body: Element) -> dict[str, Element]:
    parts: dict[str, Element] = {}
    for node in body:
        name = reading.local_name(node)
        if name not in _PARTS or name in parts:
            raise InvalidRequestFault(f"<createManagedJob> takes one each of {', '.join(_PARTS)}, not this <{name}>")
        parts[name] = node
    if ("job" in parts) == ("multiJob" in parts):
        raise InvalidRequestFault("<createManagedJob> needs one description: a <job> or a <multiJob>")
    return parts


async def _description(call: Call, node: Element) -> Description:
    size, most = sum(1 for _ in node.iter()), call.core.config.limits.description_elements
    if size > most:
        raise LimitExceededFault(f"the description has {size} elements, and limits.description_elements is {most}")
    return await in_thread(gram.read_element, node) if size > _MANY_ELEMENTS else gram.read_element(node)


async def _manager(call: Call) -> str:
    try:
        return call.core.managers.named(call.key)
    except UnknownManagerFault as fault:
        raise ResourceUnknownFault(str(fault)) from None


async def _load(write: Callable[[str, ManagerInfo], Markup], call: Call, manager: str) -> Markup | None:
    """Unset for Multi, and while the scheduler does not answer."""
    if manager == names.MULTI:
        return None
    try:
        reply = await call.core.agents.link(call.sender.caller.accounts[0]).ask(lambda n: Describe(n, manager))
    except UnavailableFault:
        return None
    return write(manager, reply.info) if reply.info else None


async def _troubles(call: Call, manager: str) -> Markup:
    account = call.sender.caller.accounts[0]
    troubles: dict[str, str] = {}
    if manager != names.MULTI:
        with suppress(UnavailableFault):
            reply = await call.core.agents.link(account).ask(lambda n: Describe(n, manager))
            troubles = {manager: reply.error} if reply.error else {}
    troubles |= await call.core.health.of_account(account)
    return joined(element("wg:trouble", text, attributes={"part": part}) for part, text in troubles.items())


def _scratch(call: Call, _manager: str) -> Markup:
    scratch = call.core.config.service.scratch_dir
    return element("job:scratchBaseDirectory", "${GLOBUS_USER_HOME}" + scratch[1:] if scratch[:1] == "~" else scratch)


def _metadata(call: Call, _manager: str) -> Markup:
    return element(
        "mds:ServiceMetaDataInfo",
        element("mds:startTime", moment(call.core.started)),
        element("mds:version", f"wsgram {__version__}"),
        element("mds:serviceTypeName", names.FACTORY),
    )


def _fixed(name: str, value: str, only: str | None = None) -> dict[str, Getter[str]]:
    return {name: lambda _call, manager: element(name, value) if only in (None, manager) else None}


def _delegation(name: str) -> dict[str, Getter[str]]:
    return {name: lambda call, _manager: write_endpoint(name, service_endpoint(call.origin, names.DELEGATION_FACTORY))}


_PROPERTIES: Properties[str] = Properties(
    "job:managedJobFactoryResourceProperties",
    {
        "job:localResourceManager": lambda _call, manager: element("job:localResourceManager", manager),
        **_fixed("job:globusLocation", sys.prefix),
        **_fixed("job:hostCPUType", _HOST.machine),
        **_fixed("job:hostManufacturer", "unknown"),
        **_fixed("job:hostOSName", _HOST.sysname),
        **_fixed("job:hostOSVersion", _HOST.release),
        "job:scratchBaseDirectory": _scratch,
        **_delegation("job:delegationFactoryEndpoint"),
        **_delegation("job:stagingDelegationFactoryEndpoint"),
        **_fixed("job:condorArchitecture", _HOST.machine.upper(), only="Condor"),
        **_fixed("job:condorOS", _HOST.sysname.upper(), only="Condor"),
        "glue:GLUECE": partial(_load, glue.write_glue),
        "glue:GLUECESummary": partial(_load, glue.write_glue_summary),
        "mds:ServiceMetaDataInfo": _metadata,
        "wsrl:CurrentTime": lifetime.current_time,
        "wg:manager": lambda call, _: joined(element("wg:manager", name) for name in call.core.managers.offered),
        "wg:maxJobLifetime": lambda call, _: element(
            "wg:maxJobLifetime", int(call.core.config.retention.max_lifetime_seconds or -1)
        ),
        "wg:jobTTLAfterProcessing": lambda call, _: element(
            "wg:jobTTLAfterProcessing", int(call.core.config.retention.finished_seconds)
        ),
        "wg:trouble": _troubles,
    },
)
OPERATIONS = {"job:createManagedJob": create, **properties.operations(_manager, lambda _: _PROPERTIES)}
