"""What can be known to be wrong with a job's staging before it runs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import fields, replace

from wsgram.model.description import JobDescription
from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer, TransferOptions
from wsgram.model.urls import CONTROL, Location, UrlError, parse, percent_escaped, shown
from wsgram.model.validation.flaw import Flaw
from wsgram.model.vocabulary import FIELDS

NEVER_DELETED = "a root folder, a home folder and a path that ends in .. are never deleted"
_NO_CREDENTIAL = "gsiftp: needs a delegated credential, and the job has none; delegate one with `wsgram delegate`"
_BAD_VALUE = FaultKind.SERVICE_LEVEL_AGREEMENT
#: Takes a URL apart, or raises UrlError.
Parse = Callable[[str], Location]


def requests(description: JobDescription) -> dict[str, Staging | CleanUp]:
    """The job's requests, by their element."""
    found = {
        "fileStageIn": description.stage_in,
        "fileStageOut": description.stage_out,
        "fileCleanUp": description.clean_up,
    }
    return {element: request for element, request in found.items() if request}


def entries(request: Staging | CleanUp) -> tuple[Transfer | Deletion, ...]:
    return request.transfers if isinstance(request, Staging) else request.deletions


def options_of(request: Staging | CleanUp, entry: Transfer | Deletion) -> TransferOptions:
    own = entry.options or TransferOptions()
    given = {field.name: value for field in fields(own) if (value := getattr(own, field.name)) is not None}
    return replace(request.options or TransferOptions(), **given)


def sides(entry: Transfer | Deletion) -> dict[str, str]:
    """The entry's URLs, by their element."""
    if isinstance(entry, Deletion):
        return {"file": entry.url}
    return {"sourceUrl": entry.source, "destinationUrl": entry.destination}


def fault(element: str, entry: Transfer | Deletion, cause: str, kind: FaultKind = FaultKind.STAGING) -> JobFault:
    if isinstance(entry, Deletion):
        source, destination = shown(entry.url), None
        action = f"delete {source}"
    else:
        source, destination = shown(entry.source), shown(entry.destination)
        action = f"copy {source} to {destination}"
    description = f"<{element}> cannot {action}: {percent_escaped(cause)}"
    return JobFault(kind, description, attribute=element, source=source, destination=destination)


def flaws(job: JobDescription, locate: Parse = parse) -> Iterator[Flaw]:
    for element, request in requests(job).items():
        delegated = bool(request.credential or job.staging_credential or job.job_credential)
        yield from request_flaws(element, request, delegated, locate)


def request_flaws(element: str, request: Staging | CleanUp, delegated: bool, locate: Parse = parse) -> Iterator[Flaw]:
    for entry in entries(request):
        places = []
        for side, url in sides(entry).items():
            try:
                places.append(locate(url))
            except UrlError as error:
                malformed = entry_flaw(element, entry, f"<{side}> is malformed: {error}", _BAD_VALUE)
                yield malformed._replace(side=side)
        if len(places) < len(sides(entry)):
            continue
        if cause := _bad_option(request, entry, places):
            yield entry_flaw(element, entry, cause, _BAD_VALUE)
        if not delegated and any(place.grid for place in places):
            advice = "`wsgram run` delegates one by itself, and globusrun-ws does with -S"
            message = f"<{element}> uses gsiftp:, which fails the job without a delegated credential; {advice}"
            yield Flaw(FIELDS[element], message, fault(element, entry, _NO_CREDENTIAL), False, wants_credential=True)
        if cause := _impossible(places):
            yield entry_flaw(element, entry, cause)


def entry_flaw(element: str, entry: Transfer | Deletion, cause: str, kind: FaultKind = FaultKind.STAGING) -> Flaw:
    found = fault(element, entry, cause, kind)
    return Flaw(FIELDS[element], found.description, found, item=entry)


def _impossible(places: list[Location]) -> str | None:
    first, last = places[0], places[-1]
    if len(places) == 1:
        if first.name in {"", ".", ".."} or (first.grid and re.fullmatch("/~[^/]*", first.path)):
            return NEVER_DELETED
    elif first.web and first.folder:
        return "HTTP cannot list a folder; name each file in a <transfer> of its own"
    elif last.folder and not first.folder and (first.name in {"", ".", ".."} or re.search("[/\0]", first.name)):
        return "the source has no name that a file can take; put one at the end of <destinationUrl>"
    return None


def _bad_option(request: Staging | CleanUp, entry: Transfer | Deletion, places: list[Location]) -> str | None:
    options = options_of(request, entry)
    numbers = (
        ("concurrency", request.concurrency),
        ("maxAttempts", request.max_attempts),
        ("maxAttempts", entry.max_attempts if isinstance(entry, Transfer) else None),
        ("blockSize", options.block_size),
        ("tcpBufferSize", options.tcp_buffer_size),
        ("parallelStreams", options.parallel_streams),
    )
    for name, number in numbers:
        if number is not None and not 0 <= number < 2**31:
            return f"<{name}> must be from 0 to {2**31 - 1}, not {number}"
    only_web = any(place.web for place in places) and not any(place.grid for place in places)
    for name, text, refused in (
        ("subjectName", options.subject_name, only_web),
        ("userName", options.user_name, only_web),
        ("sourceSubjectName", options.source_subject_name, places[0].web),
        ("destinationSubjectName", options.destination_subject_name, places[-1].web),
    ):
        if text and refused:
            return f"<{name}> is for gsiftp: and cannot be honoured over HTTP; remove it"
        if text and CONTROL.search(text):
            return f"<{name}> has a control character"
    if only_web and options.binary is False:
        return "HTTP has no ASCII mode; remove <binary>"
    return None
