"""Writes a pickle of what the first release made, to standard output. Run it with that release's Python."""

import dataclasses
import pickle
import sys
from datetime import UTC, datetime

import wsgram
from wsgram import Cause, FaultKind, JobFault, State
from wsgram.drmaa import DrmaaError, ErrorCode, JobInfo, JobTemplate
from wsgram.wire.notification import Subscribe

NOW = datetime(2026, 1, 2, 3, 4, 5, 678901, UTC)
TEXTS = ("plain", "", ' <a> & "b"\r\n\tcafé \udce9 \x01 \\x01 ')


def faults():
    for kind in FaultKind:
        for text in TEXTS:
            details = dict.fromkeys(("attribute", "path", "source", "destination", "feature", "command"), text)
            yield JobFault(kind, text, Cause.SIGNAL, 9, gt2_error_code=17, state=State.ACTIVE, timestamp=NOW, **details)
        yield JobFault(kind, "no details", timestamp=NOW)


def messages():
    from wsgram.wire.notification import StateMessage, write_rendezvous_message  # only the release has these

    yield from (StateMessage(state, holding, 3).write() for state in State for holding in (False, True))
    yield from (StateMessage(State.FAILED, False, 137, fault).write() for fault in faults())
    yield from map(write_rendezvous_message, (b"", b"1 1 a", bytes(range(256))))


def values():
    fault, endpoint = next(faults()), wsgram.Endpoint("http://127.0.0.1:9/x", "key")
    job = wsgram.JobDescription(
        "/bin/echo",
        ["a"],
        environment={"A": "b"},
        after=["x"],
        array=wsgram.IndexRange(1, 3),
        stage_in=wsgram.Staging([wsgram.Transfer("file:///a", "file:///b", wsgram.TransferOptions(binary=True))]),
        clean_up=wsgram.CleanUp([wsgram.Deletion("file:///b")]),
        resource_limits=[wsgram.ResourceLimit("core", 0, 0)],
        join_output=True,
        emails=["me@example.org"],
        outputs=["out"],
        strict_variables=True,
    )
    yield from (job, wsgram.MultiJobDescription([job], job, True), fault, Subscribe(endpoint), JobTemplate("/bin/true"))
    yield wsgram.JobStatus(id="id", endpoint=endpoint, version=1, manager="Fork", state=State.FAILED, created=NOW)
    yield DrmaaError(ErrorCode(1), "why")
    for kind in (getattr(wsgram, name) for name in wsgram.__all__):
        if isinstance(kind, type) and issubclass(kind, BaseException):
            arguments = {wsgram.JobFailedError: [fault], wsgram.ProblemsError: [[wsgram.Problem("why", 3, "f")]]}
            arguments[wsgram.MissingFilesError] = [["why"], []]
            yield kind(*next((given for base, given in arguments.items() if issubclass(kind, base)), ["why"]))


def layouts():
    """A pickle of a class with slots holds values by position alone."""
    kinds = [*(getattr(wsgram, name) for name in wsgram.__all__), JobInfo, JobTemplate, Subscribe]
    return [
        (kind, [each.name for each in dataclasses.fields(kind)]) for kind in filter(dataclasses.is_dataclass, kinds)
    ]


if __name__ == "__main__":
    made = {"messages": lambda: list(map(str, messages())), "values": lambda: list(values()), "layouts": layouts}
    pickle.dump(made[sys.argv[1]](), sys.stdout.buffer)
