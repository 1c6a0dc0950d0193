"""Writing XML.

Messages are joined from strings and not built as trees. That is several times faster, and other people's XML can be
set in as it came: lxml drops the prefixes that QName values need when it moves an element.
"""

import base64
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from wsgram.wire.names import NAMESPACES

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SPECIAL = re.compile("[&<>\r\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DECLARATIONS = [(f"{prefix}:", f' xmlns:{prefix}="{namespace}"') for prefix, namespace in NAMESPACES.items()]


class Markup(str):
    """XML that is ready to send. Any other string is text, and is escaped."""

    __slots__ = ()


Content = str | int | float | bytes | datetime | None


def carries(text: str) -> bool:
    """Whether XML can hold `text` exactly."""
    return not _FORBIDDEN.search(text)


def carried(text: str) -> str:
    """`text` as it reads after a trip through XML: what XML cannot hold is shown as a backslash escape."""
    return _FORBIDDEN.sub(lambda match: _shown(match[0]), text)


def escape(text: str) -> str:
    """`text` as character data."""
    if not _SPECIAL.search(text):
        return text
    return carried(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")


def element(name: str, *children: Content, attributes: dict[str, Content] | None = None) -> Markup:
    """The element `prefix:local`. None is left out, and bytes become base64."""
    start, body = name, ""
    if attributes:
        start += "".join([f' {key}="{_attribute(value)}"' for key, value in attributes.items() if value is not None])
    for child in children:
        if child is not None:
            body += child if type(child) is Markup else _content(child)
    return Markup(f"<{start}>{body}</{name}>" if body else f"<{start}/>")


def optional(name: str, value: Content) -> Markup | None:
    return None if value is None else element(name, value)


def nillable(name: str, value: Content) -> Markup:
    return element(name, attributes={"xsi:nil": True}) if value is None else element(name, value)


def qname(name: str, value: str, attributes: dict[str, Content] | None = None) -> Markup:
    """An element whose text is the QName `value`, given as `prefix:local` or `{namespace}local`."""
    if value.startswith("{"):
        namespace, _, local = value[1:].partition("}")
        return element(name, f"q:{local}", attributes={"xmlns:q": namespace, **(attributes or {})})
    return element(name, value, attributes=attributes)


def joined(parts: Iterable[Markup | None]) -> Markup:
    return Markup("".join([part for part in parts if part]))


def foreign(xml: bytes) -> Markup:
    """An element that `dom.detached` has serialised."""
    return Markup(xml.decode())


def document(root: Markup) -> bytes:
    """`root` as UTF-8, with the prefixes that it uses declared on it."""
    large = len(root) > 2**16  # declaring them all then costs less than looking for each
    declarations = "".join([declaration for prefix, declaration in _DECLARATIONS if large or prefix in root])
    end = root.index(">")
    if root[end - 1] == "/":
        end -= 1
    return f"{root[:end]}{declarations}{root[end:]}".encode()


def _content(value: Content) -> str:
    if isinstance(value, str):
        return value if type(value) is Markup else escape(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat()[:-6] + "Z"
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return str(value)


def _attribute(value: Content) -> str:
    if not isinstance(value, str):
        return _content(value)
    return _content(value).replace('"', "&quot;").replace("\n", "&#10;").replace("\t", "&#9;")


def _shown(character: str) -> str:
    code = ord(character)
    return f"\\x{code & 0xFF:02x}" if code < 0x20 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"
