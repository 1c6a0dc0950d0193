"""The logs of the services and agents that tests start. A traceback in one fails the test during which it came."""

from pathlib import Path

_read = {}  # how much of each log
_found = []


def watch(*paths):
    for path in paths:
        _read.setdefault(Path(path), 0)


def collect():
    """Call this before a log is deleted."""
    for path, done in _read.items():
        if path.is_file() and (size := path.stat().st_size) != done:
            with path.open("rb") as log:
                log.seek(done if done < size else 0)
                news = log.read()
                _read[path] = log.tell()
            if (start := news.find(b"Traceback (most recent call last)")) >= 0:
                _found.append(f"{path}:\n{news[max(0, start - 300) : start + 6000].decode(errors='replace')}")


def take_tracebacks():
    collect()
    found, _found[:] = "\n".join(_found), []
    return found
