"""A workflow's dependencies, as problems."""

from collections.abc import Callable

from wsgram.model.description import MultiJobDescription
from wsgram.model.errors import Problem
from wsgram.model.messages import printable
from wsgram.model.validation import dependencies


def problems(multi: MultiJobDescription, known: Callable[[str], bool]) -> list[Problem]:
    return [Problem(printable(flaw.message)) for flaw in dependencies.flaws(multi, known)]
