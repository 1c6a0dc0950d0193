"""The process behind libdrmaa.so. It holds one session, and ends when the library closes its standard input.

That input is a socket over which the library sends one new socket for each call. A request and its answer are words,
each ended by a NUL, after one that counts them. A request is the function's name and its arguments. An answer is the
error code, and then the diagnosis or the results.
"""

import contextlib
import os
import signal
import socket
import struct
import sys
import threading
import time
from collections.abc import Sequence
from itertools import islice

from wsgram.drmaa import translation
from wsgram.drmaa.errors import DrmaaError, ErrorCode, translated
from wsgram.drmaa.outcome import JobInfo
from wsgram.drmaa.session import Session
from wsgram.drmaa.template import JobTemplate
from wsgram.drmaa.trace import TRACE_VARIABLE
from wsgram.submission import process_umask

#: Goes up with each change to the words that the two sides exchange.
PROTOCOL = "1"
#: The `stat` of drmaa_wait has the exit status in its lowest byte, the signal in the next, and these bits.
STAT_BITS = {"EXITED": 1 << 16, "ABORTED": 1 << 17, "CORE_DUMPED": 1 << 18}

_LAST_ANSWER_SECONDS = 2.0


class Helper:
    def __init__(self) -> None:
        self._session = Session()

    def serve(self, library: socket.socket) -> None:
        calls: list[threading.Thread] = []
        with contextlib.suppress(ConnectionError):
            while (received := socket.recv_fds(library, 1, 1))[0]:
                calls = [call for call in calls if call.is_alive()]
                for descriptor in received[1]:
                    os.set_inheritable(descriptor, False)
                    calls.append(threading.Thread(target=self._take, args=[descriptor], daemon=True))
                    calls[-1].start()
        with contextlib.suppress(DrmaaError):
            self._session.exit()
        deadline = time.monotonic() + _LAST_ANSWER_SECONDS
        for call in calls:
            call.join(max(0.0, deadline - time.monotonic()))

    def _take(self, descriptor: int) -> None:
        with contextlib.suppress(ConnectionError), socket.socket(fileno=descriptor) as line:
            with line.makefile("rb") as request:
                count, *words = map(os.fsdecode, request.read().split(b"\0"))
            if not count.isdigit() or len(words) != int(count) + 1:
                return  # the program died halfway through its request
            _adopt_umask(line)
            try:
                answer = [ErrorCode.SUCCESS.value, *self._answer(words[:-1])]
            except Exception as error:
                known = translated(error)
                answer = [known.code.value, known]
            line.sendall(b"".join(os.fsencode(str(word)) + b"\0" for word in (len(answer), *answer)))

    def _answer(self, words: Sequence[str]) -> Sequence[object]:
        session = self._session
        match words:
            case ["drmaa_init", contact, protocol] if protocol == PROTOCOL:
                self._session = Session(contact)
                self._session.init()
            case ["drmaa_get_contact"]:
                return [session.contact]
            case ["drmaa_get_DRM_system"]:
                return [session.drm_system]
            case ["drmaa_set_attribute", name, value]:
                JobTemplate.from_attributes({name: value})
            case ["drmaa_set_vector_attribute", name, *values]:
                JobTemplate.from_attributes({name: values})
            case ["drmaa_run_job", *template]:
                return [session.run_job(_template(template))]
            case ["drmaa_run_bulk_jobs", start, end, step, *template]:
                return session.run_bulk_jobs(_template(template), int(start), int(end), int(step))
            case ["drmaa_control", job_id, action]:
                session.control(job_id, int(action))  # type: ignore[arg-type]  # it checks the number
            case ["drmaa_job_ps", job_id]:
                return [session.job_status(job_id).value]
            case ["drmaa_synchronize", timeout, dispose, *job_ids]:
                session.synchronize(job_ids, int(timeout), dispose=dispose != "0")
            case ["drmaa_wait", job_id, timeout]:
                return _reaped(session.wait(job_id, int(timeout)))
            case _:
                why = "this libdrmaa.so is of another version of wsgram; `wsgram drmaa-library` prints the present one"
                raise DrmaaError(ErrorCode.DRMS_INIT_FAILED, why)
        return []


def _adopt_umask(line: socket.socket) -> None:
    """Jobs, and the output that is brought here, get the umask that the program has at this call."""
    pid = struct.unpack("3i", line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i")))[0]
    if (mask := process_umask(pid)) is not None:
        os.umask(mask)


def _template(words: Sequence[str]) -> JobTemplate:
    """Each attribute is its name, how many values it has (-1 for a scalar), and those.

    Two more, `cwd` and `environ`, are the program's own.
    """
    attributes: dict[str, str | list[str]] = {}
    for name in (rest := iter(words)):
        count = int(next(rest))
        attributes[name] = next(rest) if count < 0 else list(islice(rest, count))
    directory, entries = str(attributes.pop("cwd", "")), attributes.pop("environ", [])
    environment = dict(entry.split("=", 1) for entry in entries if entry.find("=") > 0)
    return translation.from_caller(JobTemplate.from_attributes(attributes), directory, environment)


def _reaped(info: JobInfo) -> list[object]:
    flags = sum(bit for name, bit in STAT_BITS.items() if getattr(info, name.lower()))
    usage = {**info.resource_usage, **({"failure": ascii(info.failure)[1:-1]} if info.failure else {})}
    # Another service can report any code, and its low byte alone could read as success.
    code = info.exit_status if 0 <= info.exit_status <= 0xFF else 0xFF
    return [info.job_id, flags | (info.signal or 0) << 8 | code, *map("=".join, usage.items())]


def main() -> None:
    os.environ.pop(TRACE_VARIABLE, None)  # the library traces, since it sees every call
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # warnings go to the terminal from outside its process group
    for name in os.listdir("/proc/self/fd"):
        # What the program left open, such as a pipe's end, must close when the program closes it.
        with contextlib.suppress(OSError):
            if int(name) > 2 and os.get_inheritable(int(name)):
                os.close(int(name))
    Helper().serve(socket.socket(fileno=sys.stdin.fileno()))
    os._exit(0)  # the program is waiting, and the watcher's threads have nothing to finish


if __name__ == "__main__":
    main()
