"""A request's headers: the resource that they name, and how to answer in their version of WS-Addressing."""

from collections.abc import Sequence
from typing import NamedTuple

from wsgram.model.errors import ProtocolError
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.envelope import message_id
from wsgram.wire.markup import Markup, escape
from wsgram.wire.names import NAMESPACES, action, clark

_VERSIONS = {"{" + NAMESPACES[prefix]: prefix for prefix in ("wsa", "wsa04", "wsa05")}
_MUST_UNDERSTAND = clark("soapenv:mustUnderstand")
_ACTOR = clark("soapenv:actor")
_FOR_US = (None, "http://schemas.xmlsoap.org/soap/actor/next")


class NotUnderstoodError(ProtocolError):
    """A header that must be understood is not."""


class Addressing(NamedTuple):
    key: str | None = None
    version: str | None = None  # as a prefix; None if the request has no such headers
    message: str | None = None

    def reply_headers(self, operation: str | None) -> Markup | None:
        """`operation` is None for a fault."""
        wsa = self.version
        if wsa is None:
            return None
        namespace = NAMESPACES[wsa]
        anonymous = namespace + ("/anonymous" if wsa == "wsa05" else "/role/anonymous")
        replied = action(operation).removesuffix("Request") + "Response" if operation else f"{namespace}/fault"
        relation = f"<{wsa}:RelatesTo>{escape(self.message)}</{wsa}:RelatesTo>" if self.message else ""
        return Markup(
            f"<{wsa}:MessageID>{message_id()}</{wsa}:MessageID><{wsa}:To>{anonymous}</{wsa}:To>"
            f"<{wsa}:Action>{replied}</{wsa}:Action>{relation}"
        )


def read_addressing(headers: Sequence[Element], key_name: str) -> Addressing:
    """Of repeated headers the first counts, but two different keys are refused."""
    key = version = message = None
    for header in headers:
        namespace, _, name = str(header.tag).rpartition("}")
        if namespace in _VERSIONS:
            version = version or _VERSIONS[namespace]
            if name == "MessageID" and message is None:
                version, message = _VERSIONS[namespace], dom.text(header)
        elif name == key_name:
            value = dom.text(header) or None
            if key and value and key != value:
                raise ProtocolError(f"the request has two different {key_name} headers")
            key = key or value
        elif header.get(_MUST_UNDERSTAND) in ("1", "true") and header.get(_ACTOR) in _FOR_US:
            advice = "; wsgram has transport security (TLS) alone" if name == "Security" else ""
            raise NotUnderstoodError(f"the header <{name}> must be understood, and is not{advice}")
    return Addressing(key, version, message)
