"""WS-ResourceProperties, for any kind of resource."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from wsgram.model.errors import (
    InvalidQueryExpressionFault,
    InvalidResourcePropertyQNameFault,
    LimitExceededFault,
    NotAuthorizedFault,
    ProtocolError,
    UnknownQueryExpressionDialectFault,
)
from wsgram.wire import names, reading
from wsgram.wire.markup import Markup, document, element, joined
from wsgram.wire.reading import Element
from wsgram_service.soap.call import Call, PortType

R = TypeVar("R")
#: Gives the property's elements, or None while it is unset.
Getter = Callable[[Call, R], Markup | Awaitable[Markup | None] | None]
#: The specification's text gives these other namespaces than its schemas do.
_ALIASES = {
    "{http://www.globus.org/namespaces/2005/5/gram/job/description}serviceLevelAgreement": "desc:serviceLevelAgreement",
    **{
        f"{{http://www.globus.org/namespaces/2005/09/gram/job/exec}}{name}": f"exec:{name}"
        for name in ("stdoutURL", "stderrURL", "credentialPath")
    },
}
_MOST_AT_ONCE = 100


@dataclass(frozen=True)
class Properties(Generic[R]):
    """A property document: its element, and its properties in their order."""

    root: str
    getters: Mapping[str, Getter[R]]

    async def values(self, call: Call, resource: R, wanted: list[str]) -> Markup:
        known: dict[str, Markup | None] = {}
        for name in wanted:
            if name in known:
                continue
            if name not in self.getters:
                offered = ", ".join(each.partition(":")[2] for each in self.getters)
                shown = names.clark(name) if name.partition(":")[0] in names.NAMESPACES and ":" in name else name
                raise InvalidResourcePropertyQNameFault(f"there is no property {shown[:200]}; there are {offered}")
            if call.sender.token_job and not name.startswith("rdv:"):
                raise NotAuthorizedFault("a job's token is good for its rendezvous alone")
            value = self.getters[name](call, resource)
            known[name] = value if value is None or isinstance(value, str) else await value
        values, most = [known[name] for name in wanted], call.core.config.limits.body_bytes
        if len(known) < len(wanted) and sum(map(len, filter(None, values))) > most:
            raise LimitExceededFault(f"with its repeats, the answer would be larger than limits.body_bytes, {most}")
        return joined(values)


def operations(find: Callable[[Call], Awaitable[R]], properties_of: Callable[[R], Properties[R]]) -> PortType:
    async def get(call: Call, body: Element) -> Markup:
        resource = await find(call)
        values = await properties_of(resource).values(call, resource, [_name(body)])
        return element("wsrp:GetResourcePropertyResponse", values)

    async def get_multiple(call: Call, body: Element) -> Markup:
        resource = await find(call)
        if len(body) > _MOST_AT_ONCE:
            raise LimitExceededFault(f"one request can ask for at most {_MOST_AT_ONCE} properties")
        values = await properties_of(resource).values(call, resource, [_name(node) for node in body])
        return element("wsrp:GetMultipleResourcePropertiesResponse", values)

    async def query(call: Call, body: Element) -> Markup:
        resource = await find(call)
        expression = reading.required(body, "QueryExpression")
        dialect = (reading.attribute(expression, "Dialect") or names.XPATH_DIALECT).strip()
        if dialect != names.XPATH_DIALECT:
            raise UnknownQueryExpressionDialectFault(f'unknown dialect "{dialect[:200]}"; use {names.XPATH_DIALECT}')
        if not reading.text(expression):
            raise InvalidQueryExpressionFault("the query is empty")
        properties = properties_of(resource)
        whole = element(properties.root, await properties.values(call, resource, list(properties.getters)))
        # Some SOAP libraries cannot declare a prefix for text, so the usual ones are always there.
        namespaces = names.NAMESPACES | {prefix: name for prefix, name in expression.nsmap.items() if prefix}
        result = await call.core.queries.evaluate(call.owner, document(whole), reading.text(expression), namespaces)
        return element("wsrp:QueryResourcePropertiesResponse", result)

    return {
        "wsrp:GetResourceProperty": get,
        "wsrp:GetMultipleResourceProperties": get_multiple,
        "wsrp:QueryResourceProperties": query,
    }


def _name(node: Element) -> str:
    try:
        name = reading.qname(node)
    except ProtocolError as error:
        raise InvalidResourcePropertyQNameFault(str(error)) from None
    return _ALIASES.get(name, name)
