"""Reading XML: one safe parser, and values by local name. Everything here raises ProtocolError."""

import base64
import binascii
import re
import threading
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

from lxml import etree

from wsgram.model.errors import ProtocolError
from wsgram.wire.names import NAMESPACES, clark, prefixed

Element: TypeAlias = etree._Element
#: The last instants of the year 9999, a common "never", do not survive a trip through a float.
LAST_MOMENT = datetime(9999, 12, 31, tzinfo=UTC)
_NIL = clark("xsi:nil")
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_parsers = threading.local()


class XmlSyntaxError(ProtocolError):
    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {reason}" if line else reason)
        self.reason = reason
        self.line = line


def parse(data: bytes) -> Element:
    """The root of a document, without comments. A DOCTYPE is refused, and nothing is expanded or fetched."""
    if not hasattr(_parsers, "parser"):
        _parsers.parser = etree.XMLParser(
            resolve_entities=False, no_network=True, load_dtd=False, remove_comments=True, remove_pis=True
        )
    try:
        root: Element = etree.fromstring(data, _parsers.parser)
    except etree.XMLSyntaxError as error:
        reason = re.sub(r",? line \d+, column \d+$", "", error.msg or "the document is empty")
        if b"<!DOCTYPE" in data:
            reason = f"a DOCTYPE is not allowed ({reason})"
        raise XmlSyntaxError(reason, error.lineno) from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise XmlSyntaxError("a DOCTYPE is not allowed")
    return root


def detached(node: Element) -> bytes:
    """`node` as UTF-8 that stands alone, with every namespace declaration that was in scope."""
    return etree.tostring(node, encoding="utf-8", xml_declaration=False, with_tail=False)


def local_name(node: Element) -> str:
    return str(node.tag).rpartition("}")[2]


def children(parent: Element, name: str) -> Iterator[Element]:
    """The children with this local name, in any namespace."""
    return parent.iterchildren("{*}" + name)


def child(parent: Element, name: str) -> Element | None:
    return next(children(parent, name), None)


def required(parent: Element, name: str) -> Element:
    node = child(parent, name)
    if node is None:
        raise ProtocolError(f"<{local_name(parent)}> lacks <{name}>")
    return node


def attribute(node: Element, name: str) -> str | None:
    """An attribute by local name: the GT4.0 client qualifies some that it should not."""
    return next((value for key, value in node.items() if key.rpartition("}")[2] == name), None)


def text(node: Element) -> str:
    return (node.text or "").strip()


def integer(node: Element) -> int:
    if not _INTEGER.fullmatch(text(node)):
        raise _bad(node, "a whole number")
    return int(text(node))


def number(node: Element) -> float:
    try:
        value = float(text(node))
    except ValueError:
        raise _bad(node, "a number") from None
    if value - value != 0:
        raise _bad(node, "a finite number")
    return value


def boolean(node: Element) -> bool:
    word = text(node).lower()
    if word not in {"true", "false", "1", "0"}:
        raise _bad(node, "true or false")
    return word in {"true", "1"}


def binary(node: Element) -> bytes:
    try:
        return base64.b64decode("".join(text(node).split()), validate=True)
    except (binascii.Error, ValueError):
        raise _bad(node, "base64") from None


def date_time(node: Element | None) -> datetime | None:
    """An `xsd:dateTime`, in UTC if it has no zone. None if the element is absent or nil."""
    if node is None or node.get(_NIL) in {"true", "1"}:
        return None
    try:
        word = text(node)
        value = datetime.fromisoformat(word.replace("T24:00:00", "T00:00:00")) + timedelta(days="T24:00:00" in word)
        value = value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise _bad(node, "a time such as 2031-03-09T14:05:00Z") from None
    return min(value, LAST_MOMENT)


def qname(node: Element) -> str:
    """The QName in `node`, resolved there: `prefix:local` with wsgram's prefix, or else `{namespace}local`."""
    word = text(node)
    if word.startswith("{"):
        return prefixed(word)
    prefix, _, local = word.rpartition(":")
    # PHP cannot declare a prefix for text, so the usual ones are always there.
    namespace = node.nsmap.get(prefix or None) or NAMESPACES.get(prefix)
    if not local or (prefix and not namespace) or " " in word:
        raise _bad(node, "a QName whose prefix is declared")
    return prefixed(f"{{{namespace}}}{local}") if namespace else local


def _bad(node: Element, wanted: str) -> ProtocolError:
    return ProtocolError(f'<{local_name(node)}> must be {wanted}, not "{text(node)[:80]}"')
