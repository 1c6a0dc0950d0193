"""The pieces of a message about something that a user wrote."""

from collections.abc import Iterable

MAX_PROBLEMS = 100


def quoted(text: str) -> str:
    return f'"{text[:80]}..."' if len(text) > 80 else f'"{text}"'


def printable(message: str) -> str:
    """`message` on one line, with nothing in it that a terminal would act on."""
    return message if message.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest valid one, or all of them if they are few."""
    from difflib import get_close_matches

    spellings: dict[str, str] = {}
    for name in valid:
        spellings.setdefault(name.lower(), name)
    if nearest := get_close_matches(word[:80].lower(), spellings, n=1):
        return f'; did you mean "{spellings[nearest[0]]}"?'
    return f"; expected {', '.join(spellings.values())}" if 0 < len(spellings) <= 12 else ""
