"""WS-ResourceLifetime, for any kind of resource."""

import time
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from wsgram.model.errors import ProtocolError, UnableToSetTerminationTimeFault
from wsgram.wire import reading
from wsgram.wire.markup import Markup, element, nillable
from wsgram.wire.reading import Element
from wsgram_service.jobs.lifetimes import past
from wsgram_service.jobs.publishing import moment
from wsgram_service.soap.call import Call, PortType

R = TypeVar("R")


class _Mortal(Protocol):
    @property
    def terminates(self) -> float | None: ...


def current_time(_call: Call, _resource: object) -> Markup:
    return element("wsrl:CurrentTime", moment(time.time()))


def termination_time(_call: Call, resource: _Mortal) -> Markup:
    return _time("wsrl:TerminationTime", resource.terminates)


def read_time(node: Element | None) -> float | None:
    try:
        when = reading.moment(node)
    except ProtocolError as error:
        raise UnableToSetTerminationTimeFault(str(error)) from None
    return None if when is None else when.timestamp()


def operations(
    find: Callable[[Call], Awaitable[R]],
    destroy: Callable[[Call, R], Awaitable[None]],
    set_termination: Callable[[Call, R, float | None], Awaitable[float | None]],
) -> PortType:
    """`set_termination` commits the time, and gives the one that it set."""

    async def destroy_now(call: Call, _body: Element) -> Markup:
        await destroy(call, await find(call))
        return element("wsrl:DestroyResponse")

    async def set_time(call: Call, body: Element) -> Markup:
        resource = await find(call)
        asked = read_time(reading.required(body, "RequestedTerminationTime"))
        if asked is not None and asked < time.time():
            # A wrong clock or zone must not cancel a job.
            raise UnableToSetTerminationTimeFault(past(asked) + "; to end it now, use Destroy")
        granted = await set_termination(call, resource, asked)
        call.core.sweeper.wake_by(granted)
        return element(
            "wsrl:SetTerminationTimeResponse", _time("wsrl:NewTerminationTime", granted), current_time(call, None)
        )

    return {"wsrl:Destroy": destroy_now, "wsrl:SetTerminationTime": set_time}


def _time(name: str, when: float | None) -> Markup:
    return nillable(name, None if when is None else moment(when))
