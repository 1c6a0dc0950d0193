"""Running `wsgram` in this process, in the background, and on a terminal."""

import contextlib
import os
import pty
import signal
import subprocess
import tempfile
from unittest import mock

from tests.support.service import BIN
from wsgram.cli.main import main


def called(service, *words, env=None, cwd=None):
    """As `service.run`, but in this process, which saves starting Python."""
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        contextlib.chdir(cwd or service.home),
        mock.patch.dict(os.environ, env or service.environment, clear=True),
    ):
        code = main([str(word) for word in words])
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(words, code, out.read(), err.read())


@contextlib.contextmanager
def started(service, *words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": service.environment, **options}

    def allow_interrupt():  # a test run in a script's background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        [BIN / "wsgram", *words], cwd=service.home, text=True, preexec_fn=allow_interrupt, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def line_with(stream, word):
    for line in stream:
        if word in line:
            return line
    raise AssertionError(f"no line has {word!r}")


def on_terminal(service, *words, **variables):
    """The exit code, and all that reached the terminal."""
    ours, theirs = pty.openpty()
    environment = {k: v for k, v in service.environment.items() if k != "NO_COLOR"}
    environment |= {"TERM": "xterm", "COLUMNS": "160", **variables}
    with started(service, *words, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as screen:  # its end is an EIO
            while data := screen.read(65536):
                shown += data
        return process.wait(30), shown.decode()


def submitted(service, *words):
    result = called(service, "submit", *words)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()
