"""SOAP 1.1 envelopes with WS-Addressing headers."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import ProtocolError
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.endpoints import key_headers
from wsgram.wire.markup import Markup, document, element
from wsgram.wire.names import action, clark

CONTENT_TYPE = "text/xml; charset=utf-8"
_ENVELOPE, _HEADER, _BODY = clark("soapenv:Envelope"), clark("soapenv:Header"), clark("soapenv:Body")


class VersionMismatchError(ProtocolError):
    """The envelope is of another version of SOAP."""


class Envelope(NamedTuple):
    headers: Sequence[Element]
    body: Element  # the one child of soapenv:Body


def message_id() -> str:
    digits = os.urandom(16).hex()
    return f"uuid:{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-8{digits[17:20]}-{digits[20:]}"


def write_envelope(headers: Markup | None, body: Markup) -> bytes:
    header = f"<soapenv:Header>{headers}</soapenv:Header>" if headers else ""
    return document(Markup(f"<soapenv:Envelope>{header}<soapenv:Body>{body}</soapenv:Body></soapenv:Envelope>"))


def write_request(endpoint: Endpoint, operation: str, body: Markup, header: Markup | None = None) -> bytes:
    """A message to `endpoint`. `operation` is the name of the body's element, such as `wsrl:Destroy`."""
    headers = (
        element("wsa:MessageID", message_id())
        + element("wsa:To", endpoint.address)
        + element("wsa:Action", action(operation))
        + key_headers(endpoint)
        + (header or "")
    )
    return write_envelope(Markup(headers), body)


def read_envelope(root: Element) -> Envelope:
    if root.tag != _ENVELOPE:
        kind = VersionMismatchError if dom.local_name(root) == "Envelope" else ProtocolError
        raise kind(f"expected a SOAP 1.1 envelope, not <{root.tag!s:.200}>")
    headers: list[Element] = []
    for part in root:
        if part.tag == _HEADER:
            headers += part
        elif part.tag == _BODY and len(part) == 1:
            return Envelope(headers, part[0])
    raise ProtocolError(f"the <{dom.local_name(root)}> needs a <Body> with one element in it")
