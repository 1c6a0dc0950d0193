"""A value that is read from files, and read again when they change."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from wsgram.model.errors import CredentialError

T = TypeVar("T")
_Stamp = tuple[int, int, int, int] | None

# Replacing a file in a folder shows at once. An edit in place shows only to a look at each file.
_SCAN_SECONDS = 1.0

log = logging.getLogger(__name__)


class Watched(Generic[T]):
    """The first `load` may raise. After a later failure `error` is set, and `value` is the last good one."""

    def __init__(self, paths: Sequence[Path], load: Callable[[], T]) -> None:
        self._paths = [os.fspath(path) for path in paths]
        self._load = load
        self._outer, self._inner = self._stamps(), self._scan()
        self._next_scan = time.monotonic() + _SCAN_SECONDS
        self.value = load()
        self.error: str | None = None

    def update(self, *, force: bool = False) -> None:
        outer = self._stamps()
        if outer == self._outer and time.monotonic() < self._next_scan and not force:
            return
        inner = self._scan()
        changed = (outer, inner) != (self._outer, self._inner)
        self._outer, self._inner, self._next_scan = outer, inner, time.monotonic() + _SCAN_SECONDS
        if changed or force or self.error:
            try:
                self.value, self.error = self._load(), None
            except CredentialError as error:
                if str(error) != self.error:
                    log.error("%s", error)
                self.error = str(error)

    def _stamps(self) -> list[_Stamp]:
        return [_stamp(path) for path in self._paths]

    def _scan(self) -> dict[str, _Stamp]:
        found = {}
        for path in self._paths:
            try:
                found.update({name: _stamp(os.path.join(path, name)) for name in os.listdir(path)})
            except OSError:  # not a folder; or else `load` will say what is wrong
                continue
        return found


def _stamp(path: str) -> _Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
