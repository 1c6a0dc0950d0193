"""The trace of the Python API. The C library writes its own, in the same form."""

import functools
import os
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Concatenate, ParamSpec, TypeVar

from wsgram.drmaa.errors import DrmaaError, warn

TRACE_VARIABLE = "WSGRAM_DRMAA_TRACE"
S = TypeVar("S")
T = TypeVar("T")
P = ParamSpec("P")

_warn_once = functools.cache(warn)


def traced(method: Callable[Concatenate[S, P], T]) -> Callable[Concatenate[S, P], T]:
    @functools.wraps(method)
    def call(self: S, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if not (path := os.environ.get(TRACE_VARIABLE)):
            return method(self, *args, **kwargs)
        given = ", ".join([*map(ascii, args), *(f"{name}={value!a}" for name, value in kwargs.items())])
        try:
            result = method(self, *args, **kwargs)
        except DrmaaError as error:
            _write(path, f"{method.__name__}({given}) = {error.code.name} {str(error)!a}")
            raise
        _write(path, f"{method.__name__}({given}) = SUCCESS" + ("" if result is None else f" {result!a}"))
        return result

    return call


def _write(path: str, text: str) -> None:
    line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%f}Z {os.getpid()} {threading.get_native_id()} {text}\n"
    try:
        # Private, since it shows the jobs' environments.
        with open(path, "ab", buffering=0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(line.encode())
    except OSError as error:
        _warn_once(f"cannot write {TRACE_VARIABLE}, {path}: {error.strerror}")
