"""The model as RSL."""

import re
from collections.abc import Iterable, Iterator, Sequence

from wsgram.formats.rsl.attributes import LISTS, MINUTES, NUMBERS, PAIRS, RECORDED, VARIABLES, WORDS
from wsgram.formats.transfers import HOME, is_url, local_path
from wsgram.model.description import JobDescription

_REFERENCES = {variable: f"$({name})" for name, variable in VARIABLES.items()}
_VARIABLE = re.compile(rf"(?<!\$)({'|'.join(map(re.escape, _REFERENCES))})")


def write_jobs(jobs: Sequence[JobDescription], *, multi: bool) -> bytes:
    if multi:
        requests = ("( & " + "\n    ".join(_relations(job)) + " )" for job in jobs)
        text = "+\n" + "\n".join(requests)
    else:
        text = "& " + "\n  ".join(_relations(jobs[0]))
    return f"{text}\n".encode("utf-8", "backslashreplace")


def _relations(job: JobDescription) -> Iterator[str]:
    return (f"({name} = {value})" for name, value in _attributes(job) if value)


def _attributes(job: JobDescription) -> Iterator[tuple[str, str]]:
    if job.factory and is_url(job.factory.address):
        yield "resourceManagerContact", _value(job.factory.handle)
    for name, field in WORDS.items():
        if word := getattr(job, field):
            yield name, _value(word)
    for name, field in LISTS.items():
        yield name, " ".join(map(_value, getattr(job, field)))
    for name, field in PAIRS.items():
        yield name, _pairs(getattr(job, field))
    for name, field in (NUMBERS | MINUTES).items():
        if (number := getattr(job, field)) is not None:
            yield name, str(-(-number // 60) if name in MINUTES else number)
    yield "job_type", job.job_type or ""

    def near(url: str) -> str | None:
        # The workspace is spelled out, since naming it is how RSL asks for one.
        return local_path(url, None if job.workspace else job.directory or HOME)

    if job.stage_in:
        incoming = ((item.source, near(item.destination)) for item in job.stage_in.transfers)
        yield "file_stage_in", _pairs((url, path) for url, path in incoming if path)
    if job.stage_out:
        outgoing = ((near(item.source), item.destination) for item in job.stage_out.transfers)
        yield "file_stage_out", _pairs((path, url) for path, url in outgoing if path)
    if job.clean_up:
        yield "file_clean_up", " ".join(_value(path) for item in job.clean_up.deletions if (path := near(item.url)))
    yield from ((name, _value(value)) for name, value in dict(job.records).items() if name in RECORDED)


def _pairs(pairs: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"({_value(first)} {_value(second)})" for first, second in pairs)


def _value(text: str) -> str:
    pieces = [
        _REFERENCES.get(piece) or '"' + piece.replace('"', '""') + '"' for piece in _VARIABLE.split(text) if piece
    ]
    return " # ".join(pieces) or '""'
