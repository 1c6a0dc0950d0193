"""One request on its way through spyne, and the base of the port types."""

from typing import Any

from wsgram_service.api.calls import Call
from wsgram_service.soap.addressing import Addressing
from wsgram_service.soap.spyne_core import MethodContext, Service


class Context(MethodContext):
    udc: Call
    in_header: Addressing
    #: The resource's key: from its header, or else from the address's query.
    key: str | None = None
    #: The port type that the request came to. The operation may be one that it inherits.
    port_type: Any = None

    TransportContext = None  # HTTP is over before spyne begins

    # spyne's own check for misspelt attributes is a call in Python for each of some fifty assignments a request.
    __setattr__ = object.__setattr__


class PortType(Service):
    """As in WSRF, a port type has the operations of those that it extends."""

    @classmethod
    def operations(cls) -> dict[str, Any]:
        """spyne's descriptor of each, by name."""
        bases = [base for base in reversed(cls.__mro__) if issubclass(base, PortType)]
        return {name: method for base in bases for name, method in base.public_methods.items()}
