"""A small process beside the agent that notes when jobs' processes end, which Linux does not record.

The agent can be stopped, or stuck on a disk, for any time. The witness can be too, so with each end it gives the last
moment at which it saw the process alive, and only that can show that a limit was passed.

This file is its program, run without site-packages. It exits when its standard input ends.
"""

import contextlib
import os
import resource
import select
import struct
import sys
import time

#: From the agent: a serial number, a process id, and whether the process has a time limit.
WATCH = struct.Struct("=QI?3x")
#: To the agent: the serial number, and the monotonic times when it was last seen alive (or 0) and first seen dead.
END = struct.Struct("=Qdd")
_LOOK_SECONDS = 0.05
#: So that most short programs are gone before the witness has heard of them.
_REST_SECONDS = 0.02


def main() -> None:
    os.close(int(os.path.basename(sys.argv[0])))  # this program came through a descriptor
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    poll = select.epoll()
    poll.register(0, select.EPOLLIN)
    watched: dict[int, tuple[int, float]] = {}
    limited: set[int] = set()
    looked = 0.0
    while True:
        before, looked = looked, time.monotonic()
        events = poll.poll(_LOOK_SECONDS if limited else -1, len(watched) + 1)
        now = time.monotonic()
        for fd, _ in events:
            if fd:
                serial, since = watched.pop(fd)
                limited.discard(fd)
                os.close(fd)
                os.write(1, END.pack(serial, before if since <= before else 0.0, now))
            elif data := os.read(0, WATCH.size * 4096):
                for serial, pid, has_limit in WATCH.iter_unpack(data):
                    # If the id is another process's by now, the agent has done with this serial number.
                    with contextlib.suppress(OSError):
                        pidfd = os.pidfd_open(pid)
                        poll.register(pidfd, select.EPOLLIN)
                        watched[pidfd] = serial, time.monotonic()
                        if has_limit:
                            limited.add(pidfd)
            else:
                return
        if events:
            time.sleep(_REST_SECONDS)


if __name__ == "__main__":
    main()
