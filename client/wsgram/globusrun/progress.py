"""The lines on stderr, which scripts match."""

import contextlib
import sys
from collections.abc import Iterator

from wsgram.console import terminal
from wsgram.model.errors import WsgramError

#: The exit status for every error of the command itself: the -1 of the original.
CLIENT_ERROR = 255
SUBMITTING = "Error submitting job"
QUERYING = "Error querying job state"


class StepError(Exception):
    """A headline that scripts know, with the reason on the next lines."""


class Progress:
    def __init__(self, *, quiet: bool) -> None:
        self.quiet = quiet
        self._begun = ""  # of the line that is being written

    def line(self, text: str) -> None:
        self._write(terminal.safe(text) + "\n")

    def warn(self, text: str) -> None:
        if not self.quiet:
            complain(f"warning: {text}")

    @contextlib.contextmanager
    def step(self, doing: str, done: str = "Done.") -> Iterator[None]:
        """One line, which begins before the work and ends after it."""
        self._write(f"{doing}...")
        try:
            yield
        except BaseException as error:
            from wsgram.wire.faults import in_doubt

            ending = "" if not isinstance(error, Exception) else "Not known yet." if in_doubt(error) else "Failed."
            self._write(f"{ending}\n")
            raise
        self._write(f"{done}\n")

    def outage(self, text: str) -> None:
        """Shown even with -q. A step's line is begun again afterwards, so that it is whole for scripts."""
        begun = self._begun
        _to_stderr("\n" * bool(begun))
        complain(f"warning: {text}")
        _to_stderr(begun)

    def _write(self, text: str) -> None:
        if not self.quiet:
            self._begun = "" if text.endswith("\n") else text
            _to_stderr(text)


@contextlib.contextmanager
def failing_as(headline: str) -> Iterator[None]:
    """Turns what can go wrong with a service or a file into a StepError. Notes on the error become further lines."""
    try:
        yield
    except (WsgramError, OSError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        reason = str(error)
        if isinstance(error, OSError) and error.strerror:
            reason = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        raise StepError("\n".join([headline, reason, *getattr(error, "__notes__", ())])) from error


def complain(text: str) -> None:
    terminal.say(f"globusrun-ws: {text}", prefix=False)


def trace(message: bytes) -> None:
    """For `-dbg`. It starts on a line of its own, since it comes in the middle of a step."""
    _to_stderr(f"\n{terminal.safe(message.decode(errors='surrogateescape'))}\n")


def _to_stderr(text: str) -> None:
    with contextlib.suppress(OSError):  # a job is not given up for want of a place to report on it
        terminal.write(sys.stderr, text)
