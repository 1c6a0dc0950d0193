"""RSL's grammar: text to a tree, with variables not yet replaced."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeAlias

from wsgram.formats.report import Report, quoted

MAX_DEPTH = 32


@dataclass(frozen=True, slots=True)
class Reference:
    name: "Joined"
    default: "Joined | None"
    line: int


@dataclass(frozen=True, slots=True)
class Joined:
    """One value, in the pieces that `#` or their nearness joins."""

    pieces: tuple[str | Reference, ...]


Value: TypeAlias = "Joined | list[Value]"


@dataclass(frozen=True, slots=True)
class Relation:
    attribute: str
    operator: str
    values: list[Value]
    line: int


@dataclass(frozen=True, slots=True)
class Compound:
    operator: str  # & + |
    parts: "list[Compound | Relation]"
    line: int


class _Token(NamedTuple):
    kind: str  # word, string, operator, end, or the character itself
    text: str
    line: int
    touching: bool  # nothing stands between this token and the last


_TOKEN = re.compile(
    r"""(?P<skip>\s+|\(\*.*?\*\))
    |(?P<unclosed>\(\*)
    |"(?P<double>(?:[^"]++|"")*+)"
    |'(?P<single>(?:[^']++|'')*+)'
    |\^(?P<mark>.)(?P<marked>(?:(?!(?P=mark)).|(?P=mark){2})*+)(?P=mark)
    |(?P<operator>[<>!]=|[=<>])
    |(?P<sign>[()&|#$])
    |(?P<word>[^\s()&|#$=<>!"'^]+)
    """,
    re.VERBOSE | re.DOTALL,
)
_QUOTE_IT = 'put a value that holds a blank or one of ( ) & | # $ = < > ! ^ \' in "double quotes"'


def parse(text: str, report: Report) -> Compound:
    return _Parser(_tokens(text, report), report).request()


def _tokens(text: str, report: Report) -> Iterator[_Token]:
    position, line, touching = 0, 1, False
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            if character == "!":
                report.stop(line, f'"!" cannot stand here; {_QUOTE_IT}')
            report.stop(line, f"the string that starts with {character} is never closed")
        kind = match.lastgroup
        if kind == "unclosed":
            report.stop(line, 'the comment that starts with "(*" is never closed; end it with "*)"')
        if kind in {"double", "single", "marked"}:
            mark = match["mark"] or match[0][0]
            yield _Token("string", match[kind].replace(mark * 2, mark), line, touching)
        elif kind == "word" and match[0][0] in "“”‘’„":
            report.stop(line, f"{quoted(match[0])} starts with a curly quote; RSL needs straight ones")
        elif kind != "skip":
            yield _Token(match[0] if kind == "sign" else str(kind), match[0], line, touching)
        position, line, touching = match.end(), line + match[0].count("\n"), kind != "skip"
    yield _Token("end", "", line - text.endswith("\n"), False)


class _Parser:
    def __init__(self, tokens: Iterator[_Token], report: Report) -> None:
        self.tokens = tokens
        self.report = report
        self.next = next(tokens)
        self.open: list[int] = []  # the line of each bracket that is not yet closed

    def request(self) -> Compound:
        # People leave the leading & off, and nothing else could be meant.
        request = Compound("&", self._parts(), 1) if self.next.kind == "(" else self._compound()
        if self.next.kind != "end":
            self._unexpected('"(" or the end of the file')
        return request

    def _compound(self) -> Compound:
        if not self._at_compound():
            self._unexpected('"&" or "+"')
        token = self._take()
        if self.next.kind != "(":
            self._unexpected(f'"(" after "{token.text}"')
        return Compound(token.text, self._parts(), token.line)

    def _at_compound(self) -> bool:
        return self.next.kind in {"&", "|"} or self.next[:2] == ("word", "+")

    def _parts(self) -> list[Compound | Relation]:
        parts: list[Compound | Relation] = []
        while self.next.kind == "(":
            self._enter()
            parts.append(self._compound() if self._at_compound() else self._relation())
            self._leave()
        return parts

    def _relation(self) -> Relation:
        if self.next.kind not in {"word", "string"}:
            self._unexpected("the name of an attribute")
        name = self._take()
        if self.next.kind != "operator":
            self._unexpected(f'"=" after {quoted(name.text)}')
        return Relation(name.text, self._take().text, self._values(), name.line)

    def _values(self) -> list[Value]:
        values: list[Value] = []
        while self.next.kind in {"(", "word", "string", "$"}:
            if self.next.kind == "(":
                self._enter()
                values.append(self._values())
                self._leave()
            else:
                values.append(self._joined())
        return values

    def _joined(self) -> Joined:
        pieces: list[str | Reference] = []
        while True:
            kind = self.next.kind
            if kind not in {"word", "string", "$"}:
                self._unexpected("a value")
            pieces.append(self._reference() if kind == "$" else self._take().text)
            if self.next.kind == "#":
                self._take()
            # As in Globus, a variable joins the unquoted text or the variable that it touches; a string joins nothing.
            elif not (self.next.touching and kind != "string" and self.next.kind in {"word", "$"}):
                return Joined(tuple(pieces))

    def _reference(self) -> Reference:
        line = self._take().line
        if self.next.kind != "(":
            self.report.stop(line, f"a variable is written $(NAME); {_QUOTE_IT}")
        self._enter()
        name = self._joined()
        default = None if self.next.kind == ")" else self._joined()
        self._leave()
        return Reference(name, default, line)

    def _enter(self) -> None:
        self.open.append(self._take().line)
        if len(self.open) > MAX_DEPTH:
            self.report.stop(self.open[-1], f"brackets are nested more than {MAX_DEPTH} deep")

    def _leave(self) -> None:
        if self.next.kind != ")":
            self._unexpected('")"', f"; close the bracket from line {self.open[-1]}, or {_QUOTE_IT}")
        self._take()
        self.open.pop()

    def _take(self) -> _Token:
        token, self.next = self.next, next(self.tokens)
        return token

    def _unexpected(self, wanted: str, advice: str = "") -> NoReturn:
        if self.next.kind == "end" and self.open:
            self.report.stop(self.open[-1], 'the "(" on this line is never closed')
        found = "the end of the file" if self.next.kind == "end" else quoted(self.next.text)
        self.report.stop(self.next.line, f"expected {wanted}, not {found}{advice}")
