"""What `-help`, `-usage`, `-version` and `-versions` print."""

from wsgram.globusrun.options import MODES, OPTIONS
from wsgram.globusrun.progress import CLIENT_ERROR
from wsgram.model.status import FAILURE_CODE
from wsgram.version import __version__

_OPERANDS = {"submit": "(-f FILE | -c [--] PROG [ARG ...])", "validate": "-f FILE"}
_LIBRARIES = ("lxml", "cryptography")
_EXIT_CODES = (
    f"A followed job gives its own exit code, 128+N if signal N killed it, or {FAILURE_CODE} if it is otherwise "
    f"Failed.\nAn error of this command gives {CLIENT_ERROR}."
)


def text(mode: str, topic: str | None) -> str:
    """`topic` narrows the help to one mode."""
    if mode == "help":
        lines = _help(topic)
    elif mode == "usage":
        lines = _synopses(topic)
    else:
        lines = [f"globusrun-ws: {__version__} (wsgram)", *(_libraries() if mode == "versions" else ())]
    return "\n".join(lines) + "\n"


def _synopses(topic: str | None) -> list[str]:
    forms = [f"-{mode} [OPTION ...] {_OPERANDS.get(mode, '-j FILE')}" for mode in ([topic] if topic else MODES)]
    forms += [] if topic else ["-help [MODE] | -usage [MODE] | -version | -versions"]
    return [f"{'' if number else 'usage:':6} globusrun-ws {form}" for number, form in enumerate(forms)]


def _help(topic: str | None) -> list[str]:
    lines = [*_synopses(topic), ""]
    lines += [f"  -{mode:10}{MODES[mode]}" for mode in ([topic] if topic else MODES)]
    lines += ["", "options:"]
    for option in OPTIONS:
        if topic is None or topic in option.modes:
            lines += [f"  {', '.join(option.names.split())} {option.value or ''}".rstrip(), f"        {option.text}"]
    return [*lines, "", _EXIT_CODES]


def _libraries() -> list[str]:
    import platform
    import ssl
    from importlib.metadata import version

    found = {"python": platform.python_version(), "tls": ssl.OPENSSL_VERSION}
    found |= {name: version(name) for name in _LIBRARIES}
    return [f"{name}: {number}" for name, number in found.items()]
