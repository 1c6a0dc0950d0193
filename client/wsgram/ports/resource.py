"""What the port types share: WS-ResourceProperties and WS-ResourceLifetime."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar, TypeVar

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import InvalidResourcePropertyQNameFault, ProtocolError, ResourceUnknownFault
from wsgram.transport.channel import Channel
from wsgram.transport.contact import sibling
from wsgram.wire import operations
from wsgram.wire.dom import Element
from wsgram.wire.names import FACTORY, prefixed
from wsgram.wire.properties import REPEATED

R = TypeVar("R")
T = TypeVar("T")
#: A time, or a span from now on the service's clock. A time with no zone is local.
When = datetime | timedelta
#: Two clocks that are closer than this count as one.
SKEW = timedelta(seconds=10)


def absolute_time(when: When | None, skew: timedelta = timedelta(0)) -> datetime | None:
    return datetime.now(UTC) + skew + when if isinstance(when, timedelta) else when


def clock_skew(channel: Channel, address: str) -> timedelta:
    """How far the clock of the service at `address` is ahead of this machine's."""
    found = channel.call(FACTORY, Endpoint(sibling(address, FACTORY)), operations.GET_VALUE, "wsrl:CurrentTime")
    theirs = dict(found).get("wsrl:CurrentTime")
    skew = theirs - datetime.now(UTC) if theirs else timedelta(0)
    return skew if abs(skew) > SKEW else timedelta(0)


class Port:
    """One resource. A property is named `{namespace}local`, or with a prefix from `wsgram.wire.names.NAMESPACES`.

    Each operation is repeated through an outage, and then raises UnreachableError. A refusal raises the ServiceFault
    of its name, such as ResourceUnknownFault.
    """

    SERVICE: ClassVar[str]
    #: The names of the properties, for each kind of resource that has this port type.
    _DOCUMENTS: ClassVar[Sequence[Iterable[str]]] = ()

    def __init__(self, channel: Channel, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._channel = channel

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.endpoint.handle}>"

    @property
    def service(self) -> Any:
        """zeep's own proxy for this resource. It takes and gives zeep's objects, and does not retry."""
        from wsgram.ports.binding import service_proxy

        return service_proxy(self._channel, self.SERVICE, self.endpoint)

    def properties(self, *names: str) -> dict[str, Any]:
        """Typed values, under the names as given: `"state"`, `"types:state"` or `"{namespace}state"`.

        They come from one request. A property that repeats is a list, and one that is unset is None. With no names,
        the result has every property by its local name. Raises InvalidResourcePropertyQNameFault for a name that
        this resource lacks.
        """
        if not names:
            return {name.partition(":")[2]: value for name, value in self._all_values().items()}
        full = {name: self._full_name(name) for name in names}
        values = self._values(full.values())
        return {name: values[full[name]] for name in names}

    def get_resource_property(self, name: str) -> list[Element]:
        """The property's elements: none if it is unset. Raises InvalidResourcePropertyQNameFault."""
        return list(self._call(operations.GET_PROPERTY, name))

    def get_multiple_resource_properties(self, *names: str) -> list[Element]:
        """The elements of those that are set, in the order asked. Raises InvalidResourcePropertyQNameFault."""
        return list(self._call(operations.GET_PROPERTIES, names))

    def query_resource_properties(self, xpath: str, namespaces: Mapping[str, str] | None = None) -> Element:
        """The response: its children are the elements that match, or each other result in a `wg:value`.

        Raises InvalidQueryExpressionFault or QueryEvaluationErrorFault.
        """
        return self._call(operations.QUERY, operations.write_query_expression(xpath, namespaces or {}))

    def _call(self, operation: operations.Operation[R, T], request: R) -> T:
        return self._channel.call(self.SERVICE, self.endpoint, operation, request)

    def _full_name(self, name: str) -> str:
        if not isinstance(name, str):
            raise TypeError(f"properties takes each name as an argument of its own, not {name!r}")
        known = {each.partition(":")[2]: each for document in self._DOCUMENTS for each in document}
        full = prefixed(name) if name.startswith("{") else known.get(name, name)
        if full not in known.values():
            raise InvalidResourcePropertyQNameFault(f'there is no property "{name}"; there are {", ".join(known)}')
        return full

    def _values(self, names: Iterable[str]) -> dict[str, Any]:
        values: dict[str, Any] = {name: [] if name in REPEATED else None for name in names}
        if len(values) == 1:
            found = self._call(operations.GET_VALUE, next(iter(values)))
        else:
            found = self._call(operations.GET_VALUES, list(values))
        for name, value in found:
            if name not in values:
                raise ProtocolError(f"{self.endpoint.address} answered with {name}, which was not asked for")
            if name in REPEATED:
                values[name].append(value)
            else:
                values[name] = _description(value) if name == "desc:serviceLevelAgreement" else value
        return values

    def _all_values(self) -> dict[str, Any]:
        for document in self._DOCUMENTS:
            with contextlib.suppress(InvalidResourcePropertyQNameFault):
                return self._values(document)
        values: dict[str, Any] = {}
        for name in dict.fromkeys(name for document in self._DOCUMENTS for name in document):
            with contextlib.suppress(InvalidResourcePropertyQNameFault):  # an older service lacks some
                values |= self._values([name])
        return values


class ControlledPort(Port):
    """A resource that also has a port type of wsgram's own."""

    @property
    def control(self) -> Any:
        """As `service`, for the operations that GT4.0 lacks."""
        from wsgram.ports.binding import service_proxy

        return service_proxy(self._channel, self.SERVICE, self.endpoint, control=True)


class MortalPort(Port):
    """A resource with a lifetime."""

    def set_termination_time(self, when: When | None) -> datetime | None:
        """None asks for no expiry. Returns the time that the service set.

        Raises UnableToSetTerminationTimeFault or TerminationTimeChangeRejectedFault if it will not.
        """
        if isinstance(when, timedelta):
            when = absolute_time(when, clock_skew(self._channel, self.endpoint.address))
        return self._call(operations.SET_TERMINATION_TIME, when)

    def destroy(self) -> None:
        """Raises ResourceUnknownFault if it was gone before this call, but not for a repeat after a lost answer."""
        self._channel.call(self.SERVICE, self.endpoint, operations.DESTROY, None, done=ResourceUnknownFault)


def _description(agreement: Element) -> Any:
    from wsgram.formats.gram import read_element

    return read_element(agreement[0]) if len(agreement) else None
