"""Why a file cannot be executed. The system's own error often points elsewhere."""

import errno
import os
import re
import stat
from functools import lru_cache

from wsgram.model.description import JobDescription
from wsgram_service.tasks.faults import LaunchError, bad_path, bad_value, not_started

_HEAD_BYTES = 256  # as much as Linux reads of a #! line
_INTERPRETER = re.compile(rb"#![ \t]*([^ \t\n\0]*)[ \t]*([^\n]*)")


def check(path: str, directory: str, if_missing: str = "") -> None:
    """Raises LaunchError."""
    try:
        found = os.stat(path)
    except OSError as error:
        raise bad_path("executable", path, error.errno, if_missing) from None
    if stat.S_ISDIR(found.st_mode):
        raise bad_path("executable", path, errno.EISDIR)
    if not stat.S_ISREG(found.st_mode) or not os.access(path, os.X_OK):
        raise bad_path("executable", path, errno.EACCES)
    if not _is_compiled(path, found.st_ino, found.st_ctime_ns) and (line := _INTERPRETER.match(_head(path))):
        interpreter, argument = map(os.fsdecode, line.groups())
        # Some interpreters take a carriage return among their options.
        if interpreter.endswith("\r") or (interpreter.endswith("/env") and re.fullmatch(r"\S*\r", argument)):
            raise _cannot_start(path, "its #! line ends with a carriage return (CRLF); convert it with dos2unix")
        file = os.path.join(directory, interpreter)
        if interpreter and not (os.path.isfile(file) and os.access(file, os.X_OK)):
            what = "cannot be executed" if os.path.exists(file) else "does not exist"
            raise _cannot_start(path, f'the interpreter in its #! line, "{interpreter}", {what}')


def is_bare_script(path: str) -> bool:
    """Whether a file that the system cannot execute is text with no interpreter of its own."""
    head = _head(path)
    line = _INTERPRETER.match(head)
    return os.access(path, os.R_OK) and not (line and line[1]) and not _is_binary(head)


def failure(job: JobDescription, path: str, number: int) -> LaunchError:
    """For a file that has passed `check`."""
    why = os.strerror(number)
    if number == errno.E2BIG:
        return _too_long(job)
    if number == errno.ENOEXEC and _is_binary(_head(path)):
        why += f"; it is not a program for this kind of machine ({os.uname().machine})"
    elif number == errno.ENOENT and os.path.exists(path):
        why = "it exists, but the loader or interpreter that it needs does not; it may be built for another system"
    return _cannot_start(path, why)


def _too_long(job: JobDescription) -> LaunchError:
    most = 32 * os.sysconf("SC_PAGE_SIZE") - 1
    texts = [("argument", f"<argument> {number}", text) for number, text in enumerate(job.arguments, 1)]
    texts += [
        ("environment", f"{name:.200} in <environment>", f"{name}={text}") for name, text in job.variables.items()
    ]
    texts += [("setup", "<setup>", "\n".join(job.setup)), ("libraryPath", "<libraryPath>", ":".join(job.library_path))]
    sizes = [(len(os.fsencode(text)), element, name) for element, name, text in texts]
    size, element, name = max(sizes)
    if size > most:
        return bad_value(element, f"{name} has {size} bytes, and Linux takes at most {most}; pass it in a file")
    total = sum(size for size, _, _ in sizes)
    why = f"<argument>, <environment> and <setup> have {total} bytes in all, which is more than Linux takes"
    return bad_value(element, f"{why}; pass some in a file")


def _cannot_start(path: str, why: str) -> LaunchError:
    return not_started("executable", f'cannot start <executable> "{path}": {why}')


@lru_cache(maxsize=64)
def _is_compiled(path: str, *_version: int) -> bool:
    """Remembered for each version of the file, since most jobs run a program that another has run."""
    return _head(path).startswith(b"\x7fELF")


def _is_binary(head: bytes) -> bool:
    return head.startswith((b"\x7fELF", b"MZ")) or b"\0" in b"".join(head.split(b"\n")[:2])


def _head(path: str) -> bytes:
    try:
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            return os.read(fd, _HEAD_BYTES)
        finally:
            os.close(fd)
    except OSError:
        return b""  # a program need not be readable
