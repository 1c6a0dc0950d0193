"""Amounts as SSS and JSDL write them: decimal fractions, and ranges from which one value is chosen."""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction

from wsgram.formats.report import Report, quoted
from wsgram.wire.dom import Element, local_name

MEGABYTE = 2**20
_DECIMAL = re.compile(r"\+?([0-9]{1,40}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][+-]?[0-9]{1,2})?")


def amount(node: Element, report: Report, *, whole: bool = False) -> Fraction | None:
    """The number in `node`, exactly. `4.0` is a whole number."""
    word = report.text(node).strip()
    value = Fraction(word) if _DECIMAL.fullmatch(word) else None
    if value is None or (whole and value.denominator != 1):
        wanted = "a whole number" if whole else "a number such as 2 or 1.5"
        report.error(node, f"<{local_name(node)}> must be {wanted}, 0 or more, not {quoted(word)}")
        return None
    return value


@dataclass
class Bounds:
    """The whole numbers that meet some conditions."""

    low: int | None = None
    high: int | None = None
    excluded: set[Fraction] = field(default_factory=set)

    def at_least(self, value: Fraction, *, strictly: bool = False) -> None:
        self.low = max(self.low or 0, math.floor(value) + 1 if strictly else math.ceil(value))

    def at_most(self, value: Fraction, *, strictly: bool = False) -> None:
        # A fraction is rounded up: a limit that is a little too tight would end a good job.
        high = math.ceil(value) - strictly
        self.high = high if self.high is None else min(self.high, high)

    def holds(self, value: int) -> bool:
        return (self.low or 0) <= value <= (value if self.high is None else self.high) and value not in self.excluded

    def smallest(self, least: int = 1) -> int | None:
        value = max(self.low or 0, least)
        while value in self.excluded:
            value += 1
        return value if self.holds(value) else None

    def limit(self) -> int | None:
        """The value to enforce: the upper bound if there is one, and otherwise the lower."""
        if self.high is None:
            return None if self.low is None else self.smallest(0)
        value = self.high
        while value in self.excluded:
            value -= 1
        return value if self.holds(value) else None
