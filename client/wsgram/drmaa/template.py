"""A job template, and its attributes by the names and in the text forms of the standard."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

from wsgram.drmaa import native, times
from wsgram.drmaa.errors import DrmaaError, ErrorCode
from wsgram.formats import checks
from wsgram.formats.report import suggestion
from wsgram.model.description import JobDescription


@dataclass(frozen=True, slots=True)
class JobTemplate:
    """What to run. It cannot change, so threads can share it; `dataclasses.replace` makes a variant."""

    remote_command: str = ""
    args: Sequence[str] = ()
    _: KW_ONLY
    environment: Mapping[str, str] = field(default_factory=dict)
    working_directory: str = ""
    job_name: str = ""
    job_category: str = ""
    native_specification: str = ""
    hold: bool = False
    input_path: str = ""
    output_path: str = ""
    error_path: str = ""
    join_files: bool = False
    transfer_files: str = ""  # any of the letters i, o and e
    email: Sequence[str] = ()
    block_email: bool = False
    start_time: datetime | str | None = None  # text is a partial date, which is completed at each submission
    deadline_time: datetime | str | None = None
    # In seconds.
    wct_hlimit: int | None = None
    wct_slimit: int | None = None
    duration_hlimit: int | None = None
    duration_slimit: int | None = None

    def __post_init__(self) -> None:
        for name in ("args", "email"):
            if isinstance(value := getattr(self, name), str):
                raise TypeError(f"{name} takes a list; write [{value!r}]")
            object.__setattr__(self, name, tuple(value))
        object.__setattr__(self, "environment", dict(self.environment))
        if set(self.transfer_files) - set("ioe"):
            why = f'drmaa_transfer_files takes the letters i, o and e, not "{self.transfer_files}"'
            raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_VALUE, why)
        for problem in checks.problems(JobDescription(emails=self.email)):
            raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_FORMAT, f"drmaa_v_email: {problem}")

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, str | Sequence[str]]) -> "JobTemplate":
        """From the standard's names, such as drmaa_remote_command. A vector attribute takes a list."""
        fields = {}
        for name, value in attributes.items():
            attribute = ATTRIBUTES.get(name)
            if not attribute:
                raise DrmaaError(ErrorCode.INVALID_ARGUMENT, f'no attribute "{name}"{suggestion(name, ATTRIBUTES)}')
            if attribute.vector == isinstance(value, str):
                kind = "a vector" if attribute.vector else "a scalar"
                raise DrmaaError(ErrorCode.INVALID_ARGUMENT, f"{name} is {kind} attribute")
            with about(name):
                fields[attribute.field] = attribute.read(value)
        return cls(**fields)


class Attribute(NamedTuple):
    field: str
    read: Callable[[Any], Any] = str
    unset: str = ""  # what the C binding reads back before it is set
    vector: bool = False


@contextlib.contextmanager
def about(name: str) -> Iterator[None]:
    """Puts the attribute's name before a complaint about its value."""
    try:
        yield
    except DrmaaError as error:
        raise DrmaaError(error.code, f"{name} {error}") from None


def _either(yes: str, no: str, text: str) -> bool:
    if (word := text.strip().lower()) not in (yes, no, ""):
        raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_VALUE, f'must be {yes} or {no}, not "{text}"')
    return word == yes


def _flag(name: str, yes: str, no: str) -> Attribute:
    return Attribute(name, partial(_either, yes, no), no)


def _moment(text: str) -> str | None:
    if not text.strip():
        return None
    times.next_occurrence(text, datetime.now(UTC))
    return text


def _native(text: str) -> str:
    native.read(text)
    return text


def _environment(entries: Sequence[str]) -> dict[str, str]:
    for entry in entries:
        if entry.find("=") < 1:
            raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_FORMAT, f'takes entries of NAME=VALUE, not "{entry}"')
    return dict(entry.split("=", 1) for entry in entries)


def _addresses(entries: Sequence[str]) -> list[str]:
    return [address for entry in entries for part in entry.split(",") if (address := part.strip())]


ATTRIBUTES = {
    "drmaa_remote_command": Attribute("remote_command"),
    "drmaa_js_state": _flag("hold", "drmaa_hold", "drmaa_active"),
    "drmaa_wd": Attribute("working_directory"),
    "drmaa_job_category": Attribute("job_category", str.strip),
    "drmaa_native_specification": Attribute("native_specification", _native),
    "drmaa_block_email": _flag("block_email", "1", "0"),
    "drmaa_start_time": Attribute("start_time", _moment),
    "drmaa_job_name": Attribute("job_name"),
    "drmaa_input_path": Attribute("input_path"),
    "drmaa_output_path": Attribute("output_path"),
    "drmaa_error_path": Attribute("error_path"),
    "drmaa_join_files": _flag("join_files", "y", "n"),
    "drmaa_transfer_files": Attribute("transfer_files", str.strip),
    "drmaa_deadline_time": Attribute("deadline_time", _moment),
    "drmaa_wct_hlimit": Attribute("wct_hlimit", times.length),
    "drmaa_wct_slimit": Attribute("wct_slimit", times.length),
    "drmaa_duration_hlimit": Attribute("duration_hlimit", times.length),
    "drmaa_duration_slimit": Attribute("duration_slimit", times.length),
    # The specification's text spells those two otherwise than the C binding.
    "drmaa_run_duration_hlimit": Attribute("duration_hlimit", times.length),
    "drmaa_run_duration_slimit": Attribute("duration_slimit", times.length),
    "drmaa_v_argv": Attribute("args", tuple, vector=True),
    "drmaa_v_env": Attribute("environment", _environment, vector=True),
    "drmaa_v_email": Attribute("email", _addresses, vector=True),
}
