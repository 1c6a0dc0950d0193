"""From a request's bytes to its reply's. spyne holds the services and calls their methods; lxml reads the XML."""

import logging
from collections import Counter
from typing import Any

from lxml import etree

from wsgram.model.endpoint import DELEGATION_KEY, RESOURCE_ID, SUBSCRIPTION_KEY
from wsgram.model.errors import (
    DescriptionError,
    InvalidRequestFault,
    LimitExceededFault,
    NotAuthorizedFault,
    ProtocolError,
    ServiceFault,
)
from wsgram.wire import names, reading
from wsgram.wire.envelope import VersionMismatchError, read_envelope, write_envelope
from wsgram.wire.faults import write_soap_fault
from wsgram.wire.markup import Markup, element
from wsgram.wire.reading import Element
from wsgram_service.core import Core
from wsgram_service.jobs.commands import OnClose
from wsgram_service.loop import in_thread
from wsgram_service.soap import control, delegation, factory, job, rendezvous, subscription
from wsgram_service.soap.addressing import Addressing, NotUnderstoodError, read_addressing
from wsgram_service.soap.call import Call, Operation, PortType, Sender
from wsgram_service.soap.charsets import as_utf8
from wsgram_service.soap.spyne_core import AnyXml, Application, MethodContext, ServerBase, Service, rpc

log = logging.getLogger(__name__)
_JOB = {**job.OPERATIONS, **rendezvous.OPERATIONS, **subscription.PRODUCER, **control.ON_JOB}
#: Each service's operations, and the header that names its resource.
_SERVICES: dict[str, tuple[PortType, str]] = {
    names.FACTORY: ({**factory.OPERATIONS, **control.ON_FACTORY}, RESOURCE_ID),
    names.EXECUTABLE_JOB: (_JOB, RESOURCE_ID),
    names.MULTI_JOB: (_JOB, RESOURCE_ID),
    names.ANY_JOB: (_JOB, RESOURCE_ID),
    names.SUBSCRIPTION_MANAGER: (subscription.MANAGER, SUBSCRIPTION_KEY),
    names.DELEGATION_FACTORY: (delegation.FACTORY, DELEGATION_KEY),
    names.DELEGATION: (delegation.RESOURCE, DELEGATION_KEY),
}
_PROPERTY_READS = {"wsrp:GetResourceProperty", "wsrp:GetMultipleResourceProperties"}
_WITH_TOKEN = {"wg:waitForChange", "rdv:registerInput", *_PROPERTY_READS}
#: These change nothing and show no output, so the audit log has them only when they are refused.
_QUIET = {"wg:waitForChange", "wg:listJobs", "wsrp:QueryResourceProperties", "wsnt:GetCurrentMessage", *_PROPERTY_READS}
_LARGE = 256 * 1024  # a body of this size is parsed in a thread
#: The header by which a SOAP 1.2 client learns which version to use.
_UPGRADE = Markup(
    '<Upgrade xmlns="http://www.w3.org/2003/05/soap-envelope"><SupportedEnvelope qname="soapenv:Envelope"/></Upgrade>'
)
_NO_CONVERSATION = (
    "wsgram does not offer WS-SecureConversation. Use https with TLS 1.2 or later; or, with the GT4.0 Java client, "
    "use plain http to `wsgram serve --no-security` and call job.setSecurityType(Constants.GSI_TRANSPORT). "
    "docs/coming-from-gt4.md has the details"
)


class SoapApplication:
    def __init__(self, core: Core) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by operation and result
        self._core = core
        services = {name: _service(name, operations) for name, (operations, _) in _SERVICES.items()}
        self._application = Application(services.values(), names.NAMESPACES["job"], "wsgram")
        self._context = MethodContext(ServerBase(self._application), MethodContext.SERVER)
        self._methods = {
            name: {names.clark(method.udd["element"]): method for method in service.public_methods.values()}
            for name, service in services.items()
        }
        self._too_deep = etree.XPath(f"boolean({'/*' * (core.config.limits.xml_depth + 1)})")

    async def answer(
        self, sender: Sender, service: str, key: str | None, data: bytes, on_close: OnClose, charset: str | None = None
    ) -> tuple[int, bytes]:
        """The HTTP status and the envelope. Whatever goes wrong, that is a SOAP fault."""
        addressing, operation = Addressing(), ""
        call = Call(self._core, sender, key, on_close)
        try:
            if service not in _SERVICES:
                raise InvalidRequestFault(_NO_CONVERSATION if service.endswith("-authService") else _unknown(service))
            root = await in_thread(self._parse, data, charset) if len(data) > _LARGE else self._parse(data, charset)
            envelope = read_envelope(root)
            addressing = read_addressing(envelope.headers, _SERVICES[service][1])
            call.key = addressing.key or key
            method = self._methods[service].get(str(envelope.body.tag))
            if method is None:
                offered = ", ".join(name.partition(":")[2] for name in _SERVICES[service][0])
                raise InvalidRequestFault(f"{service} has no operation {envelope.body.tag!s:.200}; it has {offered}")
            operation = method.udd["element"]
            if sender.token_job and not (
                operation in _WITH_TOKEN and (service != names.FACTORY or operation[:2] == "wg")
            ):
                raise NotAuthorizedFault("a job's token is good for its rendezvous alone")
            body = await self._invoke(method, call, envelope.body)
        except Exception as error:
            fault = _as_fault(error)
            self._record(call, operation, fault)
            if isinstance(error, VersionMismatchError):
                return 500, write_envelope(_UPGRADE, _soap_fault("VersionMismatch", error))
            understood = not isinstance(error, NotUnderstoodError)
            body = write_soap_fault(fault, operation) if understood else _soap_fault("MustUnderstand", error)
            return 500, write_envelope(addressing.reply_headers(None), body)
        self._record(call, operation, None)
        return 200, write_envelope(addressing.reply_headers(operation), body)

    def _parse(self, data: bytes, charset: str | None) -> Element:
        data = as_utf8(data, charset)
        limits = self._core.config.limits
        depth, most = limits.xml_depth, limits.description_elements
        # A tree takes 30 times the memory of its text, so this cannot wait until it is built.
        if len(data) > most and data.count(b"<") + data.count(b"=") > 4 * most + 1000:
            raise LimitExceededFault(f"the request has far more elements than limits.description_elements, {most}")
        try:
            root = reading.parse(data)
        except reading.XmlSyntaxError as error:
            if "depth" not in error.reason:
                raise
        else:
            if data.count(b"<") <= depth or not self._too_deep(root):
                return root
        raise LimitExceededFault(f"the XML is nested deeper than limits.xml_depth, {depth}")

    def _invoke(self, method: Any, call: Call, body: Element) -> Any:
        # One context serves all calls, as making one costs a sixth of a property read. It is free again at once,
        # because the method only makes the operation's coroutine.
        context = self._context
        context.descriptor, context.udc, context.in_object = method, call, body
        self._application.process_request(context)
        context.in_object = None
        return context.out_object.pop()

    def _record(self, call: Call, operation: str, fault: ServiceFault | None) -> None:
        name = operation.partition(":")[2] or "unknown"
        self.counts[name, type(fault).__name__ if fault else "ok"] += 1
        if self._core.audit and (fault or operation not in _QUIET):
            self._core.audit.record(
                subject=call.owner,
                peer=call.sender.peer,
                operation=name,
                resource=call.key and call.key[:100],
                account=call.made and call.made.account,
                manager=call.made and call.made.manager,
                executable=call.made and call.made.executable,
                token=call.sender.token_job,
                refused=fault and str(fault)[:500],
            )


def _service(name: str, operations: PortType) -> Any:
    def method(element_name: str, operation: Operation) -> Any:
        def invoke(context: Any, body: Element) -> Any:
            return operation(context.udc, body)

        invoke.__name__ = f"{name}_{element_name.replace(':', '_')}"
        return rpc(AnyXml, _returns=AnyXml, _body_style="bare", _udd={"element": element_name})(invoke)

    methods = {f"{name}_{key.replace(':', '_')}": method(key, operation) for key, operation in operations.items()}
    return type(Service)(name, (Service,), methods)


def _as_fault(error: Exception) -> ServiceFault:
    if isinstance(error, ServiceFault):
        return error
    if isinstance(error, ProtocolError | DescriptionError):
        return InvalidRequestFault(str(error)[:20_000])
    log.error("a request went wrong", exc_info=error)
    return ServiceFault("internal error; the service's log has the details")


def _soap_fault(code: str, error: Exception) -> Markup:
    """One of SOAP's own, which have no detail."""
    return element("soapenv:Fault", element("faultcode", f"soapenv:{code}"), element("faultstring", str(error)))


def _unknown(service: str) -> str:
    return f'there is no service "{service[:100]}"; there are {", ".join(_SERVICES)}'
