"""Other people's XML, which is kept as bytes."""

import re

from lxml import etree

from wsgram.formats.report import Report
from wsgram.wire import dom
from wsgram.wire.dom import Element

#: Each kept element starts as a copy of every declaration around it.
_MAX_PREFIXES = 200


def can_keep(holder: Element, report: Report) -> bool:
    """Whether the children of `holder` can be kept at a cost in proportion to their size."""
    declared = holder.nsmap
    if len(declared) > _MAX_PREFIXES or sum(map(len, declared.values())) > _MAX_PREFIXES * 100:
        report.error(holder, f"<{dom.local_name(holder)}> lies within too many namespace declarations")
        return False
    return True


def kept(node: Element) -> bytes:
    """`node` with only the declarations that it needs, so that it stays the same from one message to the next."""
    alone = dom.parse(dom.detached(node))
    drop_unused_prefixes(alone)
    return dom.detached(alone)


def drop_unused_prefixes(root: Element) -> None:
    """A prefix counts as used if a value might be a QName that has it."""
    values = " ".join(text for node in root.iter() for text in (node.text, node.tail, *node.values()) if text)
    etree.cleanup_namespaces(root, keep_ns_prefixes=set(re.findall(r"(?<![\w.-])([\w.-]+):", values)))
