"""A signal that Python has noted, but that has not interrupted the main thread's wait."""

import subprocess
import sys

PROGRAM = """
import signal, socket, threading
from wsgram.console.process import Interrupts

silent, _other = socket.socketpair()
with Interrupts():
    threading.Timer(0.3, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGTERM)).start()
    silent.recv(1)
"""


def test_it_still_ends_the_wait():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60)
    assert "Stopped" in done.stderr
