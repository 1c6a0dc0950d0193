"""The messages of wsgram's own port types, which offer what GT4.0 lacks.

On the factory: `listJobs` and `waitForChange`. On a job: `readOutput` and `steer`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

from wsgram.model.errors import ProtocolError
from wsgram.model.states import Control, State
from wsgram.model.status import JobStatus
from wsgram.wire import reading
from wsgram.wire.markup import Markup, element, optional
from wsgram.wire.reading import Element
from wsgram.wire.status import read_status, write_status

MAX_PAGE = 1000
E = TypeVar("E", bound=StrEnum)


class Stream(StrEnum):
    STDOUT = "stdout"
    STDERR = "stderr"


@dataclass(frozen=True, slots=True, kw_only=True)
class ListJobs:
    """The caller's jobs that pass every filter: newest first, but those of one `parent` in their order."""

    states: tuple[State, ...] = ()
    manager: str | None = None
    name: str | None = None
    parent: str | None = None
    top_level: bool = False  # leave out sub-jobs
    id_prefix: str | None = None
    page: str | None = None  # the `next_page` of the answer before
    limit: int = 100

    def write(self) -> Markup:
        return element(
            "wg:listJobs",
            *(element("wg:state", state) for state in self.states),
            optional("wg:manager", self.manager),
            optional("wg:name", self.name),
            optional("wg:parent", self.parent),
            optional("wg:topLevel", self.top_level or None),
            optional("wg:idPrefix", self.id_prefix),
            optional("wg:page", self.page),
            element("wg:limit", self.limit),
        )

    @classmethod
    def read(cls, node: Element) -> "ListJobs":
        _only(node, "state", "manager", "name", "parent", "topLevel", "idPrefix", "page", "limit")
        return cls(
            states=tuple(_word(State, item) for item in reading.children(node, "state")),
            manager=_text(node, "manager"),
            name=_text(node, "name"),
            parent=_text(node, "parent"),
            top_level=_flag(node, "topLevel"),
            id_prefix=_text(node, "idPrefix"),
            page=_text(node, "page"),
            limit=min(_count(node, "limit", 100) or 1, MAX_PAGE),
        )


@dataclass(frozen=True, slots=True)
class JobPage:
    jobs: tuple[JobStatus, ...]
    next_page: str | None = None

    def write(self) -> Markup:
        return element("wg:listJobsResponse", *map(write_status, self.jobs), optional("wg:nextPage", self.next_page))

    @classmethod
    def read(cls, node: Element) -> "JobPage":
        return cls(tuple(map(read_status, reading.children(node, "status"))), _text(node, "nextPage"))


@dataclass(frozen=True, slots=True)
class WaitForChange:
    """Answered once a job's version is past the one given (0: any), or it is unknown, or the time is up."""

    jobs: Mapping[str, int]
    timeout_seconds: float = 0.0
    until_ended: bool = False  # count only jobs that are Done or Failed
    #: The same caller's next request with this key makes this one return at once.
    key: str | None = None

    def write(self) -> Markup:
        return element(
            "wg:waitForChange",
            *(
                element("wg:job", job, attributes={"version": seen} if seen else None)
                for job, seen in self.jobs.items()
            ),
            element("wg:timeoutSeconds", self.timeout_seconds),
            optional("wg:untilEnded", self.until_ended or None),
            optional("wg:key", self.key),
        )

    @classmethod
    def read(cls, node: Element) -> "WaitForChange":
        _only(node, "job", "timeoutSeconds", "untilEnded", "key")
        try:
            jobs = {reading.text(item): int(item.get("version", 0)) for item in reading.children(node, "job")}
        except ValueError:
            raise ProtocolError("the version of a <job> must be a whole number") from None
        return cls(jobs, _seconds(node, "timeoutSeconds"), _flag(node, "untilEnded"), _text(node, "key"))


@dataclass(frozen=True, slots=True)
class Changes:
    """At most MAX_PAGE jobs; ask again for the rest."""

    jobs: tuple[JobStatus, ...] = ()
    unknown: tuple[str, ...] = ()

    def write(self) -> Markup:
        unknown = (element("wg:unknown", job) for job in self.unknown)
        return element("wg:waitForChangeResponse", *map(write_status, self.jobs), *unknown)

    @classmethod
    def read(cls, node: Element) -> "Changes":
        unknown = tuple(map(reading.text, reading.children(node, "unknown")))
        return cls(tuple(map(read_status, reading.children(node, "status"))), unknown)


@dataclass(frozen=True, slots=True)
class ReadOutput:
    """With nothing to read yet, the answer waits for output, or for the program's end, up to `timeout_seconds`."""

    stream: Stream = Stream.STDOUT
    offset: int = 0
    limit: int = 2**20
    timeout_seconds: float = 0.0

    def write(self) -> Markup:
        return element(
            "wg:readOutput",
            element("wg:stream", self.stream),
            element("wg:offset", self.offset),
            element("wg:limit", self.limit),
            element("wg:timeoutSeconds", self.timeout_seconds),
        )

    @classmethod
    def read(cls, node: Element) -> "ReadOutput":
        _only(node, "stream", "offset", "limit", "timeoutSeconds")
        stream = _word(Stream, reading.required(node, "stream"))
        return cls(
            stream, _count(node, "offset", 0), _count(node, "limit", 2**20) or 1, _seconds(node, "timeoutSeconds")
        )


@dataclass(frozen=True, slots=True)
class OutputChunk:
    data: bytes
    next_offset: int
    ended: bool  # the program has ended, or will never start, and this is the last of the stream

    def write(self) -> Markup:
        return element(
            "wg:readOutputResponse",
            element("wg:data", self.data),
            element("wg:nextOffset", self.next_offset),
            element("wg:ended", self.ended),
        )

    @classmethod
    def read(cls, node: Element) -> "OutputChunk":
        return cls(reading.binary(reading.required(node, "data")), _count(node, "nextOffset", 0), _flag(node, "ended"))


def write_steer(action: Control) -> Markup:
    """The answer is an empty `wg:steerResponse`, sent once the job's status shows the change."""
    return element("wg:steer", element("wg:action", action))


def read_steer(node: Element) -> Control:
    return _word(Control, reading.required(node, "action"))


def _only(node: Element, *names: str) -> None:
    for item in node:
        if (name := reading.local_name(item)) not in names:
            raise ProtocolError(f"<{reading.local_name(node)}> has no <{name}>; it takes {', '.join(names)}")


def _word(kind: type[E], node: Element) -> E:
    try:
        return kind(reading.text(node))
    except ValueError:
        raise ProtocolError(f"<{reading.local_name(node)}> must be one of {', '.join(kind)}") from None


def _text(parent: Element, name: str) -> str | None:
    node = reading.child(parent, name)
    return None if node is None else reading.text(node)


def _flag(parent: Element, name: str) -> bool:
    node = reading.child(parent, name)
    return node is not None and reading.boolean(node)


def _count(parent: Element, name: str, default: int) -> int:
    node = reading.child(parent, name)
    value = default if node is None else reading.integer(node)
    if value < 0:
        raise ProtocolError(f"<{name}> must not be negative")
    return value


def _seconds(parent: Element, name: str) -> float:
    node = reading.child(parent, name)
    return 0.0 if node is None else max(0.0, reading.number(node))
