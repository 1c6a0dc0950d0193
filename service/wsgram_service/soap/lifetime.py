"""WS-ResourceLifetime, which jobs, subscriptions and delegated credentials extend."""

from datetime import UTC, datetime
from typing import Any

from wsgram.model import errors
from wsgram.wire.markup import Markup, element
from wsgram.wire.names import clark
from wsgram_service.api.calls import Call
from wsgram_service.soap.context import Context, PortType
from wsgram_service.soap.faults import throws
from wsgram_service.soap.spyne_core import DateTime, rpc
from wsgram_service.soap.types import TerminationTime


def current_time(_call: Call, _resource: object) -> Markup:
    return element("wsrl:CurrentTime", datetime.now(UTC))


class ResourceLifetime(PortType):
    #: The module of `api` that has this kind of resource's `destroy` and `set_termination_time`.
    resources: Any

    @rpc(
        _in_message_name=clark("wsrl:Destroy"),
        _out_message_name=clark("wsrl:DestroyResponse"),
        _throws=throws(errors.ResourceUnknownFault, errors.ResourceNotDestroyedFault),
    )
    async def Destroy(ctx: Context) -> None:
        await ctx.port_type.resources.destroy(ctx.udc, ctx.key)

    @rpc(
        TerminationTime(min_occurs=1),
        _args=["RequestedTerminationTime"],
        _in_message_name=clark("wsrl:SetTerminationTime"),
        _out_message_name=clark("wsrl:SetTerminationTimeResponse"),
        _returns=[DateTime(min_occurs=1), DateTime(min_occurs=1)],
        _out_variable_names=["NewTerminationTime", "CurrentTime"],
        _throws=throws(
            errors.ResourceUnknownFault,
            errors.UnableToSetTerminationTimeFault,
            errors.TerminationTimeChangeRejectedFault,
        ),
    )
    async def SetTerminationTime(ctx: Context, asked: datetime | None) -> tuple[datetime | None, datetime]:
        return await ctx.port_type.resources.set_termination_time(ctx.udc, ctx.key, asked), datetime.now(UTC)
