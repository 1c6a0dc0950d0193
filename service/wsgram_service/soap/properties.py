"""WS-ResourceProperties, which every port type of GT4.0 extends."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from wsgram.model import errors
from wsgram.wire import names
from wsgram.wire.markup import Markup, document, element, joined
from wsgram.wire.names import clark
from wsgram_service.api import queries
from wsgram_service.api.calls import Call
from wsgram_service.soap.context import Context, PortType
from wsgram_service.soap.faults import throws
from wsgram_service.soap.spyne_core import XmlData, rpc
from wsgram_service.soap.types import AnyContent, PropertyName, PropertyNames, QueryExpression

R = TypeVar("R")
#: Gives the property's elements, or None while it is unset.
Getter = Callable[[Call, R], Markup | Awaitable[Markup | None] | None]


@dataclass(frozen=True)
class PropertyDocument(Generic[R]):
    """Its element, and its properties in their order."""

    root: str
    getters: Mapping[str, Getter[R]]

    async def values(self, call: Call, resource: R, wanted: Sequence[str]) -> Markup:
        known: dict[str, Markup | None] = {}
        for name in dict.fromkeys(wanted):
            if name not in self.getters:
                offered = ", ".join(each.partition(":")[2] for each in self.getters)
                shown = clark(name) if name.partition(":")[0] in names.NAMESPACES and ":" in name else name
                raise errors.InvalidResourcePropertyQNameFault(
                    f"there is no property {shown:.200}; there are {offered}"
                )
            value = self.getters[name](call, resource)
            known[name] = value if value is None or isinstance(value, str) else await value
        values, most = [known[name] for name in wanted], call.api.config.limits.body_bytes
        if len(known) < len(wanted) and sum(map(len, filter(None, values))) > most:
            text = f"with its repeats, the answer would be larger than limits.body_bytes, {most}"
            raise errors.LimitExceededFault(text)
        return joined(values)


class ResourceProperties(PortType):
    @staticmethod
    async def resource(call: Call, key: str | None, wanted: Sequence[str] | None) -> tuple[PropertyDocument[Any], Any]:
        """The resource's document, and what its getters are given. `wanted` is None for all the properties."""
        raise NotImplementedError

    @rpc(
        XmlData(PropertyName),
        _in_message_name=clark("wsrp:GetResourceProperty"),
        _out_message_name=clark("wsrp:GetResourcePropertyResponse"),
        _returns=AnyContent,
        _throws=throws(errors.ResourceUnknownFault, errors.InvalidResourcePropertyQNameFault),
    )
    async def GetResourceProperty(ctx: Context, name: str) -> Markup:
        return await _values(ctx, [name])

    @rpc(
        XmlData(PropertyNames),
        _in_message_name=clark("wsrp:GetMultipleResourceProperties"),
        _out_message_name=clark("wsrp:GetMultipleResourcePropertiesResponse"),
        _returns=AnyContent,
        _throws=throws(errors.ResourceUnknownFault, errors.InvalidResourcePropertyQNameFault),
    )
    async def GetMultipleResourceProperties(ctx: Context, wanted: list[str]) -> Markup:
        return await _values(ctx, wanted)

    @rpc(
        QueryExpression(min_occurs=1),
        _args=["QueryExpression"],
        _in_message_name=clark("wsrp:QueryResourceProperties"),
        _out_message_name=clark("wsrp:QueryResourcePropertiesResponse"),
        _returns=AnyContent,
        _throws=throws(
            errors.ResourceUnknownFault,
            errors.UnknownQueryExpressionDialectFault,
            errors.InvalidQueryExpressionFault,
            errors.QueryEvaluationErrorFault,
        ),
    )
    async def QueryResourceProperties(ctx: Context, query: tuple[str, dict[str, str]]) -> Markup:
        properties, resource = await ctx.port_type.resource(ctx.udc, ctx.key, None)
        whole = element(properties.root, await properties.values(ctx.udc, resource, list(properties.getters)))
        return await queries.evaluate(ctx.udc, document(whole), *query)


async def _values(ctx: Context, wanted: list[str]) -> Markup:
    port_type: type[ResourceProperties] = ctx.port_type
    properties, resource = await port_type.resource(ctx.udc, ctx.key, wanted)
    return await properties.values(ctx.udc, resource, wanted)
