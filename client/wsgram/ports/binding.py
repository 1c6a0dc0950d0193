"""Calls through zeep's SOAP binding, with the user's plugins and GRAM's version of WS-Addressing."""

# mypy: allow-untyped-calls

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import zeep
from lxml import etree
from requests.structures import CaseInsensitiveDict
from zeep.exceptions import DTDForbidden, EntitiesForbidden, Fault, TransportError, ValidationError
from zeep.proxy import ServiceProxy
from zeep.wsdl.utils import etree_to_string, get_or_create_header

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import InvalidRequestFault, ProtocolError
from wsgram.ports.arguments import ARGUMENTS, filled, reference_properties, verbatim
from wsgram.ports.contract import contract
from wsgram.ports.results import PROPERTIES, RESULTS
from wsgram.ports.user_transport import UserTransport
from wsgram.transport import outages
from wsgram.transport.channel import Channel, Trace, not_soap, refusal
from wsgram.transport.connections import Answer, Connections
from wsgram.wire import dom, operations
from wsgram.wire.dom import Element
from wsgram.wire.envelope import message_id, read_envelope
from wsgram.wire.faults import fault_named
from wsgram.wire.markup import carried
from wsgram.wire.names import EXECUTABLE_JOB, MULTI_JOB, NAMESPACES, clark
from wsgram.wire.operations import Operation
from wsgram.wire.properties import known_properties

R = TypeVar("R")
T = TypeVar("T")
_LONGEST_POLL_SECONDS = 300.0
_SETTINGS = zeep.Settings(forbid_dtd=True, forbid_external=True)
#: The services whose schemas have the properties that only one kind of job has.
_SCHEMAS = {"exec": EXECUTABLE_JOB, "multi": MULTI_JOB}


class ZeepChannel(Channel):
    """zeep writes each request and reads each answer from the WSDL. The retries are those of any channel."""

    def __init__(
        self,
        connections: Connections,
        retry_seconds: float | None,
        trace: Trace | None,
        plugins: Sequence[Any],
        transport: UserTransport | None,
    ) -> None:
        super().__init__(connections, retry_seconds, trace)
        self.plugins = plugins
        self.transport = transport

    def exchange(self, service: str, endpoint: Endpoint, operation: Operation[R, T], request: R, wait: float) -> T:
        described = contract(service)
        if operation.name not in described.binding_of:
            raise ProtocolError(f"{service} has no operation {operation.name}")
        arguments = ARGUMENTS[operation.name](request)
        sender, keeper = _Sender(self, wait), _Keeper(typed=operation in RESULTS)
        plugins = [_Addressing(endpoint, arguments.last), *self.plugins, keeper]
        client = zeep.Client(described.document, transport=sender, plugins=plugins, settings=_SETTINGS)
        proxy = ServiceProxy(client, described.binding_of[operation.name], address=endpoint.address)
        with _translated(endpoint.address, operation.name, sender, keeper):
            value = proxy[operation.name](*arguments.positional, **arguments.named)
            if keeper.body is None:
                raise TransportError("the answer is empty")
            if operation in (operations.GET_VALUE, operations.GET_VALUES):
                return cast(T, [(each[0], _value(service, *each)) for each in known_properties(keeper.body)])
            return cast(T, RESULTS[operation](value, keeper.body) if keeper.typed else keeper.body)


def service_proxy(channel: Channel, service: str, endpoint: Endpoint, *, control: bool = False) -> Any:
    """zeep's own proxy for `endpoint`: for its GT4.0 port type, or with `control`, for wsgram's."""
    described = contract(service)
    plugins = [_Addressing(endpoint), *(channel.plugins if isinstance(channel, ZeepChannel) else ())]
    sender = _Sender(channel, _LONGEST_POLL_SECONDS)
    client = zeep.Client(described.document, transport=sender, plugins=plugins, settings=_SETTINGS)
    return ServiceProxy(client, described.bindings[-1 if control else 0], address=endpoint.address)


class _Response(NamedTuple):
    """What zeep reads of a `requests.Response`."""

    status_code: int
    content: bytes
    headers: CaseInsensitiveDict[str]
    encoding: str = "utf-8"


class _Sender:
    """zeep's transport. `requests` cannot check a subject before it sends, so the channel's connections carry it."""

    def __init__(self, channel: Channel, wait: float) -> None:
        self._channel = channel
        self._wait = wait
        self.answer: Answer | None = None

    def post_xml(self, address: str, envelope: Element, headers: dict[str, str]) -> Any:
        if isinstance(self._channel, ZeepChannel) and self._channel.transport:
            response = self._channel.transport.post_xml(address, envelope, headers, self._post)
            self.answer = self.answer or Answer(response.status_code, response.content)
            return response
        answer = self._post(address, etree_to_string(envelope), headers)
        return _Response(answer.status, answer.body, CaseInsensitiveDict(answer.headers))

    def _post(self, address: str, data: bytes, headers: dict[str, str]) -> Answer:
        self.answer = self._channel.post(address, data, headers, self._wait)
        return self.answer


class _Addressing(zeep.Plugin):
    """The first plugin, so that the user's see the whole request: 2004/03 headers, and the resource's key."""

    def __init__(self, endpoint: Endpoint, last: bytes | None = None) -> None:
        self._endpoint = endpoint
        self._last = last

    def egress(self, envelope: Any, http_headers: Any, operation: Any, binding_options: Any) -> tuple[Any, Any]:
        header = get_or_create_header(envelope)
        fields = {"wsa:MessageID": message_id(), "wsa:To": self._endpoint.address, "wsa:Action": operation.soapaction}
        for name, text in fields.items():
            etree.SubElement(header, clark(name), nsmap={"wsa": NAMESPACES["wsa"]}).text = carried(text)
        header.extend(reference_properties(self._endpoint))
        if self._last:
            envelope[-1][0][-1] = verbatim(self._last)
        return filled(envelope), http_headers


class _Keeper(zeep.Plugin):
    """The last plugin, which keeps the answer's body as the user's have left it."""

    def __init__(self, typed: bool) -> None:
        self.typed = typed
        self.body: Element | None = None

    def ingress(self, envelope: Any, http_headers: Any, operation: Any) -> tuple[Any, Any]:
        try:
            self.body = read_envelope(envelope).body
        except ProtocolError as error:
            raise TransportError(str(error)) from None
        if not self.typed and self.body.tag != clark("soapenv:Fault"):
            # zeep would give `xsd:any` content as values without their names, so it gets the properties one by one.
            envelope = etree.Element(envelope.tag)
            etree.SubElement(etree.SubElement(envelope, clark("soapenv:Body")), self.body.tag)
        return envelope, http_headers


def _value(service: str, name: str, kind: str, node: Element) -> Any:
    if kind == "description":
        return node
    if kind == "qname":
        return dom.qname(node)
    return PROPERTIES[kind](contract(_SCHEMAS.get(name.partition(":")[0], service)).parse(node), node)


@contextlib.contextmanager
def _translated(address: str, operation: str, sender: _Sender, keeper: _Keeper) -> Iterator[None]:
    """zeep's errors become wsgram's. What a plugin or a user's transport raises passes as it is."""
    try:
        yield
    except Exception as error:
        if (answer := sender.answer) is None:
            if isinstance(error, ValidationError | etree.XMLSyntaxError):
                raise InvalidRequestFault(f"the request of {operation} cannot be written: {error}") from error
            raise
        if isinstance(error, Fault) and keeper.body is not None and keeper.body.tag == clark("soapenv:Fault"):
            details = [] if error.detail is None else list(map(dom.local_name, error.detail))
            raise refusal(fault_named(error.code or "", details, error.message or ""), answer) from None
        if isinstance(error, Fault | TransportError | DTDForbidden | EntitiesForbidden):
            raise not_soap(address, answer, str(error).partition("\n")[0][:200]) from None
        if keeper.body is not None:
            raise ProtocolError(f"{address} gave a malformed answer to {operation}: {error}") from error
        outages.mark_doubtful(error)
        raise
