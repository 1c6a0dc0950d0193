"""The WSDL's services as spyne applications, and a request's way through one."""

from typing import Any

from wsgram.model.endpoint import DELEGATION_KEY, RESOURCE_ID, SUBSCRIPTION_KEY
from wsgram.model.errors import InvalidRequestFault
from wsgram.wire import names
from wsgram.wire.envelope import write_envelope
from wsgram.wire.faults import write_soap_fault
from wsgram_service.api.calls import Call, as_fault
from wsgram_service.config.settings import Limits
from wsgram_service.loop import in_thread
from wsgram_service.soap.addressing import Addressing
from wsgram_service.soap.context import Context, PortType
from wsgram_service.soap.control import FactoryControlPortType, JobControlPortType
from wsgram_service.soap.delegation import DelegationFactoryPortType, DelegationPortType
from wsgram_service.soap.factory import ManagedJobFactoryPortType
from wsgram_service.soap.faults import Refusal
from wsgram_service.soap.job import ManagedExecutableJobPortType, ManagedJobPortType, ManagedMultiJobPortType
from wsgram_service.soap.protocol import GramSoap
from wsgram_service.soap.spyne_core import Application, ServerBase
from wsgram_service.soap.subscription import SubscriptionManager

#: For each service, the header that names its resource, and its port types.
SERVICES: dict[str, tuple[str, list[type[PortType]]]] = {
    names.FACTORY: (RESOURCE_ID, [ManagedJobFactoryPortType, FactoryControlPortType]),
    names.EXECUTABLE_JOB: (RESOURCE_ID, [ManagedExecutableJobPortType, JobControlPortType]),
    names.MULTI_JOB: (RESOURCE_ID, [ManagedMultiJobPortType, JobControlPortType]),
    names.ANY_JOB: (RESOURCE_ID, [ManagedJobPortType, JobControlPortType]),
    names.SUBSCRIPTION_MANAGER: (SUBSCRIPTION_KEY, [SubscriptionManager]),
    names.DELEGATION_FACTORY: (DELEGATION_KEY, [DelegationFactoryPortType]),
    names.DELEGATION: (DELEGATION_KEY, [DelegationPortType]),
}
_LARGE = 64 * 1024  # a request of this size is read in a thread
_NO_HEADERS = Addressing()
_NO_CONVERSATION = (
    "wsgram does not offer WS-SecureConversation. Use https with TLS 1.2 or later; or, with the GT4.0 Java client, "
    "use plain http to `wsgram serve --no-security` and call job.setSecurityType(Constants.GSI_TRANSPORT). "
    "docs/coming-from-gt4.md has the details"
)


class SoapDoor:
    def __init__(self, limits: Limits) -> None:
        self._servers = {name: _Server(name, *service, limits) for name, service in SERVICES.items()}

    async def answer(
        self, call: Call, service: str, key: str | None, data: bytes, charset: str | None
    ) -> tuple[int, bytes]:
        """The HTTP status and the envelope. Whatever goes wrong, that is a SOAP fault."""
        if server := self._servers.get(service):
            return await server.answer(call, key, data, charset)
        unknown = f'there is no service "{service[:100]}"; there are {", ".join(SERVICES)}'
        fault = InvalidRequestFault(_NO_CONVERSATION if service.endswith("-authService") else unknown)
        call.close(fault)
        return 500, write_envelope(None, write_soap_fault(fault))


class _Server(ServerBase):
    """spyne's steps and events in spyne's order. Its own server would not wait for a method that is a coroutine."""

    transport = "http://schemas.xmlsoap.org/soap/http"

    def __init__(self, name: str, key_name: str, port_types: list[type[PortType]], limits: Limits) -> None:
        protocol = GramSoap(key_name, port_types, limits)
        super().__init__(Application(port_types, names.NAMESPACES["job"], name, protocol, protocol))
        self.app.event_manager.add_listener("method_return_string", _close_call)
        self.app.event_manager.add_listener("method_exception_string", _close_call)

    async def answer(self, call: Call, key: str | None, data: bytes, charset: str | None) -> tuple[int, bytes]:
        ctx = Context(self, Context.SERVER)
        ctx.udc, ctx.key, ctx.in_string, ctx.in_header = call, key, data, _NO_HEADERS
        try:
            if len(data) > _LARGE:
                await in_thread(self._read, ctx, charset)
            else:
                self._read(ctx, charset)
            ctx.fire_event("method_call")
            ctx.out_object = await self.app.call_wrapper(ctx)
            ctx.fire_event("method_return_object")
            self.get_out_string(ctx)
        except Exception as error:
            ctx.out_error, ctx.out_document = Refusal(error, as_fault(error)), None
            ctx.fire_event("method_exception_object")
            self.get_out_string(ctx)
        (envelope,) = ctx.out_string
        ctx.event = None  # it points back at the context, which would keep a large request until a collection
        return 200 if ctx.out_error is None else 500, envelope

    def _read(self, ctx: Context, charset: str | None) -> None:
        protocol: Any = self.app.in_protocol
        protocol.create_in_document(ctx, charset)
        protocol.decompose_incoming_envelope(ctx, protocol.REQUEST)
        protocol.deserialize(ctx, protocol.REQUEST)


def _close_call(ctx: Context) -> None:
    """Counts the request and writes its audit line. Both know an operation by its request's element."""
    call = ctx.udc
    if ctx.descriptor:
        call.name = ctx.descriptor.in_message.get_type_name()
    call.resource = call.resource or ctx.key
    call.close(None if ctx.out_error is None else ctx.out_error.fault)
