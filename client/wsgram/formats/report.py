"""Collecting all that is wrong with one description, each problem with its line."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple, NoReturn, TypeVar

from wsgram.model.errors import DescriptionError, Problem, ProtocolError
from wsgram.model.messages import MAX_PROBLEMS, printable, quoted, suggestion
from wsgram.wire.dom import Element, local_name

__all__ = ["Origin", "Place", "Report", "printable", "quoted", "suggestion"]

T = TypeVar("T")
Place = Element | int | None


class Origin(NamedTuple):
    """Where a job's fields, and the items of those that are lists, came from. The field "" is the job itself."""

    job: object  # held so that its id() stays its own
    places: dict[str, Place]
    item_places: dict[str, list[Place]]
    entry_places: dict[str, list[dict[str, Place]]]  # of transfers and deletions, and of their URLs


class Report:
    def __init__(self, source: str | None = None, placement: Mapping[str, object] | None = None) -> None:
        self.source = source
        #: The `directory` and `workspace` that options give the job. Relative staging paths must follow them.
        self.placement = dict(placement or {})
        # Dictionaries, because a slip in a default is met once for each job that inherits it.
        self.problems: dict[Problem, None] = {}
        self.warnings: dict[Problem, None] = {}
        self.origins: dict[int, Origin] = {}
        self._errors = 0

    def error(self, place: Place, message: str) -> None:
        self.problems[self._problem(place, message)] = None
        self._errors += 1
        if self._errors == MAX_PROBLEMS:
            raise DescriptionError([*self._sorted(), self._problem(None, f"stopped after {MAX_PROBLEMS} problems")])

    def warn(self, place: Place, message: str) -> None:
        if len(self.warnings) >= MAX_PROBLEMS:
            place, message = None, f"only the first {MAX_PROBLEMS} warnings are shown"
        self.warnings[self._problem(place, message)] = None

    def stop(self, place: Place, message: str) -> NoReturn:
        self.error(place, message)
        raise DescriptionError(self._sorted())

    def finish(self) -> None:
        if self.problems:
            raise DescriptionError(self._sorted())

    def origin(self, job: object, field: str = "") -> Place:
        places = self.origins[id(job)].places
        return places.get(field, places.get(""))

    def children(
        self, parent: Element, valid: Collection[str], repeats: Collection[str] = ()
    ) -> Iterator[tuple[str, Element]]:
        """Each valid child with its local name. Unknown names, doubles and loose text are errors."""
        seen = set()
        for node in self.elements(parent):
            name = local_name(node)
            if name not in valid:
                self.error(node, f"<{local_name(parent)}> has no element <{name}>{suggestion(name, valid)}")
            elif name in seen and name not in repeats:
                self.error(node, f"<{name}> appears twice in <{local_name(parent)}>; keep one")
            else:
                seen.add(name)
                yield name, node

    def elements(self, parent: Element) -> Iterator[Element]:
        """The children of an element that holds no text of its own."""
        self._no_text(parent, parent, parent.text)
        for node in parent:
            if isinstance(node.tag, str):
                yield node
            self._no_text(parent, node, node.tail)

    def attributes(self, node: Element, valid: Collection[str] = ()) -> None:
        """Refuse unknown attributes. Qualified ones, such as `xsi:type`, are the business of toolkits."""
        for name in node.keys():  # noqa: SIM118 (an element iterates over its children)
            if name[0] != "{" and name not in valid:
                self.error(node, f'<{local_name(node)}> has no attribute "{name}"{suggestion(name, valid)}')

    def text(self, node: Element) -> str:
        """The text of an element that holds nothing else, untrimmed."""
        if len(node):
            self.error(node, f"<{local_name(node)}> holds text, not <{local_name(node[0])}>; write &lt; for a <")
        return node.text or ""

    def value(self, node: Element, read: Callable[[Element], T]) -> T | None:
        """What one of `wsgram.wire.dom`'s functions makes of `node`; None if that is empty or wrong."""
        if not self.text(node).strip():
            return None
        try:
            return read(node)
        except ProtocolError as error:
            self.error(node, str(error))
            return None

    def choice(self, place: Place, what: str, word: str, valid: Iterable[T]) -> T | None:
        """The member of `valid` that `word` spells, in any letter case."""
        members = {str(member).lower(): member for member in valid}
        member = members.get(word.strip().lower())
        if member is None:
            self.error(place, f"{what} cannot be {quoted(word)}{suggestion(word, map(str, members.values()))}")
        return member

    def _no_text(self, parent: Element, place: Element, text: str | None) -> None:
        if text and not text.isspace():
            self.error(place, f"<{local_name(parent)}> holds elements, not the loose text {quoted(text.strip())}")

    def _problem(self, place: Place, message: str) -> Problem:
        line = place if place is None or isinstance(place, int) else place.sourceline
        return Problem(printable(message), line, self.source)

    def _sorted(self) -> list[Problem]:
        return sorted(self.problems, key=lambda problem: problem.line or 0)
