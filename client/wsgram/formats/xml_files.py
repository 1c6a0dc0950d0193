"""XML as people write and read it: forgiving where a slip has one meaning, and plain about the others."""

import re
from collections.abc import Callable

from lxml import etree

from wsgram.formats.foreign import drop_unused_prefixes
from wsgram.formats.report import Report
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.names import NAMESPACES

JSDL = "http://schemas.ggf.org/jsdl/2005/11/jsdl"
JSDL_POSIX = JSDL + "-posix"
JSDL_HPC = "http://schemas.ggf.org/jsdl/2006/07/jsdl-hpcpa"

#: The prefixes that people copy from examples without their declarations.
_WELL_KNOWN = NAMESPACES | {
    "gram": NAMESPACES["job"],
    "wsgram": NAMESPACES["wg"],
    "jsdl": JSDL,
    **dict.fromkeys(("jsdl-posix", "posix"), JSDL_POSIX),
    **dict.fromkeys(("jsdl-hpcpa", "hpcpa"), JSDL_HPC),
}
_DECLARATION = re.compile(r"(\s*(?:<!--.*?-->\s*)*+)(<\?xml\s[^>]*>)?", re.DOTALL)
_ROOT_NAME = re.compile(r"(?:\s|<!--.*?-->|<\?.*?\?>)*+<[^\s<>/]+", re.DOTALL)
_AMPERSAND = "write &amp; for each &, or put the text between <![CDATA[ and ]]>"
_ADVICE = (
    (r"xmlParseEntityRef|EntityRef: expecting", f"a bare & is not allowed in XML; {_AMPERSAND}"),
    (r"Entity '(.*)' not defined", rf"XML does not know &\1;, so type the character itself, or {_AMPERSAND}"),
    (r"StartTag: invalid element name|Unescaped '<'", "a bare < is not allowed in XML; write &lt;, or use CDATA"),
    (r"AttValue: [\"'] (or ' )?expected", 'an attribute\'s value needs straight quotes on both sides, as in name="x"'),
    (r"Extra content at the end", "text follows the end of the description; several jobs go in one <multiJob>"),
    (r"Double hyphen within comment", "a comment cannot hold two hyphens in a row"),
    (r"Namespace prefix (\S+) ", r'the prefix "\1" is not declared; add xmlns:\1="..." or take the prefix off'),
    (r"(?:PCDATA invalid Char|xmlParseCharRef: invalid xmlChar) value (\d+)", r"XML cannot hold character \1"),
    (r"Excessive depth", "the elements are nested too deeply"),
)


def parsed(text: str, report: Report) -> Element:
    """The root of a decoded file."""
    # The declaration's encoding has been dealt with. Its lines are kept, so that messages count rightly.
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
    supplied: set[str] = set()
    while True:
        try:
            return dom.parse(text.encode())
        except dom.XmlSyntaxError as error:
            missing, root = re.match(r"Namespace prefix (\S+) ", error.reason), _ROOT_NAME.match(text)
            if not (missing and root and missing[1] in _WELL_KNOWN and missing[1] not in supplied):
                report.stop(*_explained(error, text))
            prefix = missing[1]
            supplied.add(prefix)
            report.warn(error.line, f'the prefix "{prefix}" is not declared; it is taken for {_WELL_KNOWN[prefix]}')
            text = f'{root[0]} xmlns:{prefix}="{_WELL_KNOWN[prefix]}"{text[root.end() :]}'


def for_people(root: Element, is_foreign: Callable[[Element], bool] = lambda _node: False) -> bytes:
    """`root` as an indented file. Text, and the inside of other people's elements, stay as they are."""

    def indent(node: Element, margin: str) -> None:
        if len(node) and not is_foreign(node):
            node.text = margin + "  "
            for child in node:
                indent(child, margin + "  ")
                child.tail = margin + "  "
            node[-1].tail = margin

    indent(root, "\n")
    drop_unused_prefixes(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="utf-8") + b"\n"


def _explained(error: dom.XmlSyntaxError, text: str) -> tuple[int | None, str]:
    reason, line = error.reason, error.line
    if "DOCTYPE" in reason:
        return text.count("\n", 0, max(text.find("<!DOCTYPE"), 0)) + 1, "a DOCTYPE is not allowed; take it out"
    if match := re.match(r"Opening and ending tag mismatch: (\S+) line (\d+) and (\S+)", reason):
        name, opened = match[1], int(match[2]) or line
        return opened, f"<{name}> is not closed before </{match[3]}> on line {line}; end it with </{name}>"
    if match := re.match(r"Premature end of data in tag (\S+) line (\d+)", reason):
        return int(match[2]) or line, f"the file ends before <{match[1]}> is closed; end it with </{match[1]}>"
    for pattern, advice in _ADVICE:
        if match := re.match(pattern, reason):
            return line, match.expand(advice)
    return line, f"this is not well-formed XML: {reason.strip()}"
