"""The model's faults as spyne knows them."""

from functools import cache
from typing import Any

from wsgram.model.errors import ServiceFault
from wsgram_service.soap.spyne_core import Fault


class Refusal(Fault):
    """`error` is what was raised, and `fault` what the caller is told."""

    def __init__(self, error: Exception, fault: ServiceFault) -> None:
        super().__init__("Server" if type(fault) is ServiceFault else "Client", str(fault))
        self.error, self.fault = error, fault


def throws(*kinds: type[ServiceFault]) -> list[Any]:
    """For `@rpc`: the faults that have an element of their own in the WSDL. Any other is a BaseFault."""
    return [*(_declared(kind.__name__) for kind in kinds), _declared("BaseFault")]


@cache
def _declared(name: str) -> Any:
    return type(Fault)(name, (Fault,), {})
