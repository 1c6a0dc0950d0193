"""The account's home, and paths under it."""

import os
import pwd


class StartError(Exception):
    """The agent cannot be started or reached. The message is for the service's operator."""


def home() -> str:
    """$HOME, unless it is left over from another account, as it can be under sudo."""
    named = os.environ.get("HOME", "")
    if os.path.isabs(named) and os.path.isdir(named) and os.stat(named).st_uid == os.geteuid():
        return named
    try:
        return pwd.getpwuid(os.geteuid()).pw_dir
    except KeyError:
        raise StartError(f"user {os.geteuid()} has no home; set HOME to a folder that it owns") from None


def expand(path: str) -> str:
    """`path` made absolute, with a leading `~` as the account's home."""
    if path == "~" or path.startswith("~/"):
        path = home() + path[1:]
    return os.path.abspath(path)
