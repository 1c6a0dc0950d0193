"""What the port types share: WS-ResourceProperties and WS-ResourceLifetime."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import ResourceUnknownFault
from wsgram.transport.channel import Channel
from wsgram.transport.contact import sibling
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Content, Markup, element, nillable, qname
from wsgram.wire.names import FACTORY, NAMESPACES, XPATH_DIALECT

#: A time, or a span from now on the service's clock. A time with no zone is local.
When = datetime | timedelta
#: Two clocks that are closer than this count as one.
SKEW = timedelta(seconds=10)


def absolute_time(when: When | None, skew: timedelta = timedelta(0)) -> datetime | None:
    return datetime.now(UTC) + skew + when if isinstance(when, timedelta) else when


def clock_skew(channel: Channel, address: str) -> timedelta:
    """How far the clock of the service at `address` is ahead of this machine's."""
    request = qname("wsrp:GetResourceProperty", "wsrl:CurrentTime")
    theirs = dom.date_time(next(iter(channel.call(FACTORY, Endpoint(sibling(address, FACTORY)), request)), None))
    skew = theirs - datetime.now(UTC) if theirs else timedelta(0)
    return skew if abs(skew) > SKEW else timedelta(0)


class Port:
    """One resource. A property is named `{namespace}local`, or with a prefix from `wsgram.wire.names.NAMESPACES`."""

    SERVICE: ClassVar[str]

    def __init__(self, channel: Channel, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._channel = channel

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.endpoint.handle}>"

    @property
    def service(self) -> Any:
        """zeep's own proxy for this resource. It takes and gives zeep's objects, and does not retry."""
        return self._channel.proxy(self.SERVICE, self.endpoint)

    def get_resource_property(self, name: str) -> list[Element]:
        return list(self._call(qname("wsrp:GetResourceProperty", name)))

    def get_multiple_resource_properties(self, *names: str) -> list[Element]:
        wanted = (qname("wsrp:ResourceProperty", name) for name in names)
        return list(self._call(element("wsrp:GetMultipleResourceProperties", *wanted)))

    def query_resource_properties(self, xpath: str, namespaces: Mapping[str, str] | None = None) -> Element:
        """The response: its children are the elements that match, or each other result in a `wg:value`."""
        declared = {prefix: uri for prefix, uri in NAMESPACES.items() if f"{prefix}:" in xpath} | dict(namespaces or {})
        attributes: dict[str, Content] = {f"xmlns:{prefix}": uri for prefix, uri in declared.items()}
        query = element("wsrp:QueryExpression", xpath, attributes={"Dialect": XPATH_DIALECT, **attributes})
        return self._call(element("wsrp:QueryResourceProperties", query))

    def _call(self, body: Markup) -> Element:
        return self._channel.call(self.SERVICE, self.endpoint, body)


class ControlledPort(Port):
    """A resource that also has a port type of wsgram's own."""

    @property
    def control(self) -> Any:
        """As `service`, for the operations that GT4.0 lacks."""
        return self._channel.proxy(self.SERVICE, self.endpoint, control=True)


class MortalPort(Port):
    """A resource with a lifetime."""

    def set_termination_time(self, when: When | None) -> datetime | None:
        """None asks for no expiry. Returns the time that the service set."""
        if isinstance(when, timedelta):
            when = absolute_time(when, clock_skew(self._channel, self.endpoint.address))
        request = element("wsrl:SetTerminationTime", nillable("wsrl:RequestedTerminationTime", when))
        return dom.date_time(dom.child(self._call(request), "NewTerminationTime"))

    def destroy(self) -> None:
        self._channel.call(self.SERVICE, self.endpoint, element("wsrl:Destroy"), done=ResourceUnknownFault)
