"""Text that XML cannot carry, or that a reader would trim.

The element holds a stand-in with backslash escapes, and `<wg:encoded text="STAND-IN">` holds the bytes in base64.
"""

from wsgram.formats.report import Report, quoted
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, carries, element


class Encoder:
    """Gives each text of one job the form in which it is written."""

    def __init__(self, *, backslashes: bool = False) -> None:
        # Once a job has one stand-in, every text with a backslash gets one too, so that none is taken for another.
        self.backslashes = backslashes
        self.originals: dict[str, str] = {}

    def text(self, text: str) -> str:
        if carries(text) and not (self.backslashes and "\\" in text):
            return text
        return self._stand_in(text)

    def word(self, text: str) -> str:
        return self.text(text) if text == text.strip() else self._stand_in(text)

    def elements(self) -> list[Markup]:
        return [
            element("wg:encoded", text.encode("utf-8", "surrogateescape"), attributes={"text": stand_in})
            for stand_in, text in self.originals.items()
        ]

    def _stand_in(self, text: str) -> str:
        stand_in = "".join(c if c.isprintable() and c != "\\" else ascii(c)[1:-1] for c in text)
        stand_in = r"\x20" + stand_in[1:] if stand_in.startswith(" ") else stand_in
        stand_in = stand_in[:-1] + r"\x20" if stand_in.endswith(" ") else stand_in
        self.originals[stand_in] = text
        return stand_in


class Decoder:
    """Reads the texts of one job."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.originals: dict[str, str] = {}
        self.unused: dict[str, Element] = {}

    def learn(self, node: Element) -> None:
        self.report.attributes(node, ("text",))
        stand_in, data = node.get("text"), self.report.value(node, dom.binary)
        if not stand_in or stand_in in self.originals:
            self.report.error(node, "each <encoded> needs a text attribute of its own: the text that it replaces")
        else:
            self.originals[stand_in] = (data or b"").decode("utf-8", "surrogateescape")
            self.unused[stand_in] = node

    def original(self, text: str) -> str:
        if text not in self.originals:
            return text
        self.unused.pop(text, None)
        return self.originals[text]

    def text(self, node: Element) -> str:
        return self.original(self.report.text(node))

    def word(self, node: Element) -> str:
        return self.original(self.report.text(node).strip())

    def finish(self) -> None:
        for stand_in, node in self.unused.items():
            self.report.error(node, f"<encoded> replaces {quoted(stand_in)}, but no element of its job has that text")
