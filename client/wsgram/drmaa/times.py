"""DRMAA's forms for a moment and for a length of time."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, timezone

from wsgram.drmaa.errors import DrmaaError, ErrorCode

_MOMENT = re.compile(
    r"(?:(?:(?:(\d\d)?(\d\d)/)?(\d\d?)/)?(\d\d?)\s+)?(\d\d?):(\d\d)(?::(\d\d))?(?:\s*([-+])(\d\d?):([0-5]\d))?",
    re.ASCII,
)
_LENGTH = re.compile(r"\d{1,10}(:\d{1,10}){0,2}", re.ASCII)
_YEARS_BETWEEN_LEAP_DAYS = 8


def next_occurrence(text: str, now: datetime) -> datetime:
    """What the text leaves out is filled in to give the first such moment that is not before `now`."""
    found = _MOMENT.fullmatch(text.strip())
    if not found:
        form = "[[[[CC]YY/]MM/]DD] hh:mm[:ss] [{-|+}UU:uu]"
        raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_FORMAT, f'must be {form}, not "{text}"')
    century, year, month, day = (None if part is None else int(part) for part in found.groups()[:4])
    hour, minute, second = (int(part or 0) for part in found.groups()[4:7])
    offset = timedelta(hours=int(found[9] or 0), minutes=int(found[10] or 0))
    for numbers in _dates(now, century, year, month, day) if second <= 61 else ():
        try:
            zone = timezone(-offset if found[8] == "-" else offset) if found[8] else None
            candidate = datetime.combine(date(*numbers), time(hour, minute), zone).astimezone()
            candidate += timedelta(seconds=second)
        except (ValueError, OverflowError):
            continue  # such as the 31st, in a month that has none
        if century is not None or candidate >= now.replace(microsecond=0):
            return candidate
    raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_VALUE, f'is "{text}", and there is no such time')


def length(text: str) -> int:
    """Seconds."""
    if not _LENGTH.fullmatch(text.strip()):
        # That package sends a number N as N NUL bytes.
        hint = "" if text else '; with PyPI\'s drmaa package, give bytes such as b"3600"'
        raise DrmaaError(ErrorCode.INVALID_ATTRIBUTE_FORMAT, f'must be [[h:]m:]s, not "{text}"{hint}')
    return sum(int(part) * unit for part, unit in zip(reversed(text.split(":")), (1, 60, 3600), strict=False))


def _dates(
    now: datetime, century: int | None, year: int | None, month: int | None, day: int | None
) -> Iterator[tuple[int, int, int]]:
    """In rising order, and from early enough for any time zone."""
    start = (now - timedelta(days=2)).date()
    if day is None:
        yield from ((each.year, each.month, each.day) for each in (start + timedelta(days) for days in range(5)))
    elif month is None:
        yield from ((start.year + past // 12, past % 12 + 1, day) for past in range(start.month - 1, start.month + 4))
    elif year is None:
        yield from ((start.year + ahead, month, day) for ahead in range(_YEARS_BETWEEN_LEAP_DAYS + 2))
    else:
        centuries = (start.year // 100, start.year // 100 + 1) if century is None else (century,)
        yield from ((each * 100 + year, month, day) for each in centuries)
