"""zeep over the client's own connections, with the bundled WSDL and GRAM's version of WS-Addressing."""

# mypy: allow-untyped-calls

import os
import threading
from pathlib import Path
from typing import Any

import requests
import zeep
from lxml import etree
from zeep.proxy import ServiceProxy

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import ProtocolError
from wsgram.transport.channel import Channel, read_answer
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.envelope import CONTENT_TYPE, write_request
from wsgram.wire.markup import element
from wsgram.wire.names import NAMESPACES, clark, prefixed

_WSDL = Path(__file__).parent.parent / "wsdl"
_LONGEST_POLL_SECONDS = 300.0
_contracts: dict[str, "_Contract"] = {}
_loading = threading.Lock()
os.register_at_fork(before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release)


class _Contract:
    """What the WSDL says of one service."""

    def __init__(self, service: str) -> None:
        self.document = zeep.Client(str((_WSDL / f"{service}.wsdl").resolve())).wsdl
        ports = [port for offered in self.document.services.values() for port in offered.ports.values()]
        self.bindings = [port.binding for port in ports]  # GT4.0's, and then wsgram's own
        self.actions = {
            operation.input.body.qname.text: operation.soapaction
            for port in ports
            for operation in port.binding.all().values()
        }


class _Transport(zeep.Transport):
    """`requests` cannot check a service by subject before it sends, so zeep gets the channel's connections."""

    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self.session.trust_env = False
        self._channel = channel

    def post(self, address: str, message: bytes, headers: dict[str, str], wait: float = _LONGEST_POLL_SECONDS) -> Any:
        response = requests.Response()
        response.status_code, response._content, pause = self._channel.post(address, message, headers, wait)
        response.headers["Retry-After"] = str(pause)
        response.headers["Content-Type"] = CONTENT_TYPE
        return response


class _Addressing(zeep.Plugin):
    """Puts 2004/03 headers and the resource's key in place of zeep's 2005/08 ones."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def egress(self, envelope: Any, http_headers: Any, operation: Any, binding_options: Any) -> tuple[Any, Any]:
        name = prefixed(operation.input.body.qname.text)
        ours = dom.required(dom.parse(write_request(self._endpoint, name, element(name))), "Header")
        header = dom.child(envelope, "Header")
        if header is None:
            envelope.insert(0, ours)
        else:
            etree.strip_elements(header, f"{{{NAMESPACES['wsa05']}}}*")
            header.extend(ours)
        return envelope, http_headers


class ZeepChannel(Channel):
    """Takes each operation from zeep's reading of the WSDL, and sends it through a zeep transport.

    Bodies are written and read by `wsgram.wire`, as in the service: zeep's objects lose the prefixes that QName
    values need, and most of GRAM's answers are `xsd:any`.
    """

    _transport: _Transport | None = None

    def _exchange(self, service: str, endpoint: Endpoint, operation: str, request: bytes, wait: float) -> Element:
        action = _contract(service).actions.get(clark(operation))
        if action is None:
            raise ProtocolError(f"{service} has no operation that takes <{operation}>")
        self._transport = self._transport or _Transport(self)
        headers = {"Content-Type": CONTENT_TYPE, "SOAPAction": f'"{action}"'}
        response = self._transport.post(endpoint.address, request, headers, wait)
        return read_answer(
            endpoint.address, response.status_code, response.content, float(response.headers["Retry-After"])
        )


def service_proxy(channel: Channel, service: str, endpoint: Endpoint, control: bool) -> Any:
    contract = _contract(service)
    client = zeep.Client(contract.document, transport=_Transport(channel), plugins=[_Addressing(endpoint)])
    return ServiceProxy(client, contract.bindings[-1 if control else 0], address=endpoint.address)


def _contract(service: str) -> _Contract:
    with _loading:
        if service not in _contracts:
            _contracts[service] = _Contract(service)
        return _contracts[service]
