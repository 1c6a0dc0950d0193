"""Job files: GRAM XML, SSS, JSDL and RSL, each to and from the one model.

Every job passes through this package, so a format's code is imported only when that format is met.
"""

import os
from dataclasses import dataclass

from wsgram.formats.limits import MAX_FILE_BYTES
from wsgram.model.description import Description
from wsgram.model.errors import Problem

__all__ = ["FORMATS", "MAX_FILE_BYTES", "Reading", "Writing", "read", "read_file", "write"]

FORMATS = ("gram", "sss", "jsdl", "rsl")


@dataclass(frozen=True, slots=True)
class Reading:
    description: Description
    format: str  # one of FORMATS
    warnings: tuple[Problem, ...] = ()


@dataclass(frozen=True, slots=True)
class Writing:
    data: bytes
    lost: tuple[str, ...] = ()  # what the format cannot hold, by the name that GRAM XML has for it


def read_file(path: str | os.PathLike[str]) -> Reading:
    """Read a job file in any format. Raises DescriptionError, also if the file cannot be opened."""
    from wsgram.formats.job_file import file_content

    return read(file_content(os.fspath(path)), os.fspath(path))


def read(data: bytes, source: str | None = None) -> Reading:
    """Read a description, telling its format from its content. `source` names it in messages."""
    from wsgram.formats.job_file import understood
    from wsgram.formats.report import Report

    report = Report(source)
    description, name = understood(data, report)
    return Reading(description, name, tuple(report.warnings))


def write(description: Description, format: str) -> Writing:
    """The description as a file for people. Raises DescriptionError if no file in that format can stand for it."""
    from wsgram.formats.conversion import converted

    if format not in FORMATS:
        raise ValueError(f'unknown format "{format}"; choose from {", ".join(FORMATS)}')
    return Writing(*converted(description, format))
