"""The entry point of `wsgram`. It imports nothing until it can catch a Ctrl-C."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def main(argv: "Sequence[str] | None" = None) -> int:
    """Without `argv` it is the process's own command, and may end the process."""
    try:
        from wsgram.console import process

        return process.as_process(_run) if argv is None else _run(argv)
    except KeyboardInterrupt:
        return 130


def _run(argv: "Sequence[str]") -> int:
    from wsgram.cli.dispatch import run

    return run(argv)
