"""Reads a request's element, and writes a reply's, by the types that an `@rpc` method declares.

They are worked out once for each operation. Parts are matched by local name and in any order, as old clients need.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from wsgram.model.errors import ProtocolError
from wsgram.wire import dom, names
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, element, nillable
from wsgram_service.soap.spyne_core import Boolean, ByteArray, DateTime, Double, Integer, Unicode, XmlData
from wsgram_service.soap.types import Coded

_READERS: dict[Any, Callable[[Element], Any]] = {
    Unicode: dom.text,
    Boolean: dom.boolean,
    Integer: dom.integer,
    Double: dom.number,
    DateTime: dom.date_time,
    ByteArray: dom.binary,
}


class _Part(NamedTuple):
    name: str  # local in a request; with its prefix in a reply
    code: Callable[..., Any]
    required: bool
    repeats: bool
    default: Any = None


def element_name(message: Any) -> str:
    """As `prefix:local`."""
    return names.prefixed(f"{{{message.get_namespace()}}}{message.get_type_name()}")


def parts(message: Any) -> dict[str, Any]:
    """The type of each, by name and in order."""
    return dict(message.get_flat_type_info(message))


class RequestReader:
    def __init__(self, message: Any) -> None:
        self.name = element_name(message)
        self._whole: Callable[[Element], Any] | None = None  # reads the one argument from the element itself
        self._parts: dict[str, _Part] = {}
        for name, kind in parts(message).items():
            if issubclass(kind, XmlData):
                self._whole = kind.type.read
            else:
                known = (read for base, read in _READERS.items() if issubclass(kind, base))
                read, rules = kind.read if issubclass(kind, Coded) else next(known), kind.Attributes
                self._parts[name] = _Part(name, read, rules.min_occurs > 0, rules.max_occurs > 1, rules.default)

    def read(self, body: Element) -> list[Any]:
        """The method's arguments."""
        if self._whole:
            return [self._whole(body)]
        found: dict[str, Any] = {part.name: [] for part in self._parts.values() if part.repeats}
        # An operation without parts takes any content: GT4.0's stubs put an empty element of their own there.
        for node in body if self._parts else ():
            part = self._parts.get(name := dom.local_name(node))
            if part is None:
                raise ProtocolError(f"<{dom.local_name(body)}> has no <{name:.200}>; it takes {', '.join(self._parts)}")
            if part.repeats:
                found[name].append(part.code(node))
            elif name in found:
                raise ProtocolError(f"<{dom.local_name(body)}> takes one <{name}>, not several")
            else:
                found[name] = part.code(node)
        for part in self._parts.values():
            if part.required and part.name not in found:
                raise ProtocolError(f"<{dom.local_name(body)}> needs a <{part.name}>")
        return [found.get(part.name, part.default) for part in self._parts.values()]


class ReplyWriter:
    def __init__(self, message: Any) -> None:
        self._name = element_name(message)
        self._parts: list[_Part] = []
        for name, kind in parts(message).items():
            rules = kind.Attributes
            prefix = names.PREFIXES[rules.sub_ns or message.get_namespace()]
            write = kind.write if issubclass(kind, Coded) else nillable
            self._parts.append(_Part(f"{prefix}:{name}", write, rules.min_occurs > 0, rules.max_occurs > 1))

    def write(self, result: Any) -> Markup:
        """`result` is what the method has returned: a tuple if the reply has several parts."""
        children: list[Markup] = []
        for part, value in zip(self._parts, result if len(self._parts) > 1 else [result], strict=False):
            if part.repeats:
                children += [part.code(part.name, item) for item in value]
            elif value is not None or part.required:
                children.append(part.code(part.name, value))
        return element(self._name, *children)
