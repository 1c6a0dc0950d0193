"""Termination times as `-term` takes them and as the progress line shows them."""

import re
from datetime import UTC, datetime, timedelta

from wsgram.console.terminal import UsageError

DEFAULT = timedelta(hours=24)
_FORMAT = "%m/%d/%Y %H:%M"


def read(text: str) -> datetime | timedelta:
    """A date is in local time, unless it ends in GMT or UTC, as one that `shown` made does."""
    words = text.upper().split()
    if span := re.fullmatch(r"\+([0-9]{1,7}):([0-5]?[0-9])", "".join(words)):
        return timedelta(hours=int(span[1]), minutes=int(span[2]))
    try:
        if words[-1] in ("GMT", "UTC"):
            return datetime.strptime(" ".join(words[:-1]), _FORMAT).replace(tzinfo=UTC)
        return datetime.strptime(" ".join(words), _FORMAT).astimezone(UTC)
    except (ValueError, OverflowError):
        raise UsageError(f'-term takes +HH:MM or "mm/dd/yyyy HH:MM", not "{text}"') from None


def shown(moment: datetime | None) -> str:
    return f"{moment.astimezone(UTC):{_FORMAT}} GMT" if moment else "never"
