"""GridFTP's commands on names, through the client library that globus-url-copy is linked with.

That program only copies: it cannot rename, delete or make an empty folder, and Globus ships no other that does.
"""

import ctypes
import functools
import os
import re
import threading
import time
from ctypes import CFUNCTYPE, byref, c_char_p, c_int, c_int64, c_long, c_size_t, c_void_p
from typing import Any

from wsgram_service.staging.failure import StagingError

STALL_SECONDS = 300
_LIBRARY = "libglobus_ftp_client.so.2"
_GLOBAL_SPACE = -2
_BUFFER = 2**16
_Completed = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)
_Received = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p, c_void_p, c_size_t, c_int64, c_int)
_PASSING = re.compile(
    r"(?im)^4\d\d[ -]|connection (refused|reset|closed)|timed out|end.of.file|broken pipe|unreachable|no route"
    r"|temporary failure|was aborted|stalled"
)
_NOISE = re.compile(
    r"(?m)(?<=://)[^/\s]*@|^error: |^(\d{3}[ -])+(End\.)?|globus_\w+(: | failed\.)|the server responded with an error"
    r"|Command failed\.? ?:?|A system call failed.*|GlobusError: .*|GridFTP-Errno: .*|GridFTP-[\w-]+: "
)
# Without threads of its own, the library runs its callbacks in whichever thread polls it.
_lock = threading.Lock()


def failure(message: str) -> StagingError:
    """Globus's chain of errors as one line."""
    lines = dict.fromkeys(filter(None, (line.strip(" :\r") for line in _NOISE.sub("", message).split("\n"))))
    return StagingError(f"GridFTP: {'; '.join(lines)[:1000]}", passing=bool(_PASSING.search(message)))


@functools.cache
def _library() -> Any:
    try:
        library = ctypes.CDLL(_LIBRARY, os.RTLD_GLOBAL)
    except OSError as error:
        raise StagingError(f"gsiftp: needs globus-url-copy and its libraries on the service's host: {error}") from None
    library.globus_error_get.restype = c_void_p
    library.globus_error_print_friendly.restype = c_char_p
    if library.globus_module_activate(byref(c_int.in_dll(library, "globus_i_ftp_client_module"))):
        raise StagingError(f"{_LIBRARY} does not start")
    return library


def _words(error: int) -> str:
    return os.fsdecode(_library().globus_error_print_friendly(c_void_p(error)) or b"an unknown error")


def _call(name: str, *arguments: object) -> None:
    if result := getattr(_library(), f"globus_ftp_client_{name}")(*arguments):
        raise failure(_words(_library().globus_error_get(result)))


@functools.cache
def session(subject: str | None, user: str | None, password: str | None) -> "FtpSession":
    """The connections to servers that must have this subject, or else their own name. They are kept for reuse."""
    return FtpSession(subject, user, password)


class FtpSession:
    def __init__(self, subject: str | None, user: str | None, password: str | None) -> None:
        self._handle, self._options, settings = c_void_p(), c_void_p(), c_void_p()
        self._completed, self._received = _Completed(self._complete), _Received(self._receive)
        self._buffer = ctypes.create_string_buffer(_BUFFER)
        self._data = bytearray()
        self._reading = self._ended = False
        self._error: str | None = None
        self._deadline = 0.0
        with _lock:
            _call("handleattr_init", byref(settings))
            _call("handleattr_set_cache_all", byref(settings), 1)
            _call("handle_init", byref(self._handle), byref(settings))
            _call("operationattr_init", byref(self._options))
            _call("operationattr_set_allow_ipv6", byref(self._options), 1)
            # The library ignores a user in the URL.
            login = (os.fsencode(user or ":globus-mapping:"), os.fsencode(password or ""))
            expected = os.fsencode(subject) if subject else None
            _call("operationattr_set_authorization", byref(self._options), None, *login, None, expected)

    def command(self, name: str, *arguments: str | int) -> None:
        """`delete`, `mkdir` or `rmdir` with a URL, `move` with two, or `chmod` with a URL and a mode."""
        with _lock:
            self._begin(name, *(each.encode() if isinstance(each, str) else each for each in arguments))
            self._finish()

    def facts(self, url: str) -> str:
        """The server's MLST line."""
        line, length = c_char_p(), c_size_t()
        with _lock:
            self._begin("mlst", url.encode(), results=(byref(line), byref(length)))
            self._finish()
        return os.fsdecode(line.value or b"")

    def listing(self, url: str) -> list[str]:
        """The server's MLSD lines."""
        with _lock:
            self._begin("machine_list", url.encode())
            self._data.clear()
            self._reading = True
            self._finish()
            return [os.fsdecode(line) for line in bytes(self._data).split(b"\r\n") if line]

    def _begin(self, name: str, *arguments: object, results: tuple[object, ...] = ()) -> None:
        self._reading, self._ended, self._error = False, False, None
        self._deadline = time.monotonic() + STALL_SECONDS
        _call(name, byref(self._handle), *arguments, byref(self._options), *results, self._completed, None)

    def _finish(self) -> None:
        library, handle = _library(), byref(self._handle)
        while not self._ended:
            if self._reading:
                self._reading = False
                # If this is refused, the operation has failed and its completion will say why.
                library.globus_ftp_client_register_read(handle, self._buffer, c_size_t(_BUFFER), self._received, None)
            if time.monotonic() > self._deadline:
                self._error = self._error or "the server timed out"
                self._deadline = time.monotonic() + STALL_SECONDS
                library.globus_ftp_client_abort(handle)
            library.globus_callback_space_poll((c_long * 2)(int(time.time()) + 2, 0), _GLOBAL_SPACE)
        if self._error:
            raise failure(self._error)

    def _complete(self, _argument: int, _handle: int, error: int | None) -> None:
        self._ended = True
        self._error = self._error or (_words(error) if error else None)

    def _receive(
        self, _argument: int, _handle: int, error: int | None, data: int, size: int, _at: int, end: int
    ) -> None:
        self._data += ctypes.string_at(data, size)
        self._deadline = time.monotonic() + STALL_SECONDS
        self._reading = not (end or error)
