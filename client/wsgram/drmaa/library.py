"""`wsgram drmaa-library`: builds libdrmaa.so for this installation, once, and prints its path."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from wsgram.drmaa import contacts, helper, session, trace
from wsgram.drmaa.errors import ErrorCode
from wsgram.drmaa.outcome import SIGNAL_NAMES
from wsgram.drmaa.template import ATTRIBUTES
from wsgram.model.errors import WsgramError

_SOURCES = Path(__file__).with_name("c")
_LIBRARY = "libdrmaa.so"
#: The names under which programs that were linked to other DRMAA libraries look for theirs.
_OTHER_NAMES = ("libdrmaa.so.1", "libdrmaa.so.1.0")
# nodelete: the library has handlers for fork and exit.
_FLAGS = ("-std=gnu11", "-O2", "-shared", "-fPIC", "-pthread", "-Wl,-soname,libdrmaa.so.1", "-Wl,-z,nodelete")
#: The helper gets these as they are now, and none of the calling program's, which may be for another Python.
_PYTHON_VARIABLES = ("PYTHONHOME", "PYTHONPATH", "PYTHONUSERBASE")


class BuildError(WsgramError):
    """libdrmaa.so cannot be built."""


def main(argv: Sequence[str]) -> int:
    from wsgram.cli.options.parser import Parser
    from wsgram.console import terminal

    parser = Parser(
        "wsgram drmaa-library",
        description="Print the path of libdrmaa.so. The first call builds it, with $CC or cc. drmaa.h is beside it.",
        epilog="Try: export DRMAA_LIBRARY_PATH=$(wsgram drmaa-library)",
    )
    parser.parse_args(argv)
    terminal.write(sys.stdout, os.fsencode(library_path()) + b"\n")
    return 0


def library_path() -> Path:
    """Raises BuildError."""
    # Hosts of several kinds can share a home.
    facts = [_settings(), os.uname().machine, platform.libc_ver(), *_FLAGS]
    digest = hashlib.sha256(repr((facts, [path.read_bytes() for path in _sources("*.[ch]")])).encode())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    folder = cache / "wsgram" / f"drmaa-{digest.hexdigest()[:16]}"
    if not (folder / _LIBRARY).exists():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            build(folder)
        except OSError as error:
            why = f"cannot build {_LIBRARY} in {folder}: {error.strerror}; set XDG_CACHE_HOME to another folder"
            raise BuildError(why) from None
    return folder / _LIBRARY


def build(folder: Path, flags: Sequence[str] = ()) -> Path:
    """The library appears last, and whole, so that many can build at once."""
    compiler = _compiler()
    with tempfile.TemporaryDirectory(prefix=".build-", dir=folder) as name:
        work = Path(name)
        (work / "settings.h").write_text(_settings())
        command: list[str | Path] = [*compiler, *_FLAGS, *flags, "-I", work, "-o", work / _LIBRARY, *_sources("*.c")]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode or not (work / _LIBRARY).exists():
            raise BuildError(
                f"{shlex.join(compiler)} could not build {_LIBRARY}; it needs the C library's headers "
                f"(Debian: libc6-dev), or set CC to another compiler. It said:\n{done.stderr.strip()[-2000:]}"
            )
        shutil.copyfile(_SOURCES / "drmaa.h", work / "drmaa.h")
        for other in _OTHER_NAMES:
            (work / other).symlink_to(_LIBRARY)
        for made in ("drmaa.h", *_OTHER_NAMES, _LIBRARY):
            (work / made).replace(folder / made)
    return folder / _LIBRARY


def _compiler() -> list[str]:
    named = os.environ.get("CC", "").split()
    for argv in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(argv[0]):
            return argv
    missing = f'CC is "{named[0]}", which is not found' if named else "none of cc, gcc and clang is in PATH"
    raise BuildError(f"{_LIBRARY} is built on first use and needs a C compiler, but {missing}; install one or set CC")


def _sources(pattern: str) -> list[Path]:
    return sorted(_SOURCES.glob(pattern))


def _settings() -> str:
    """What the C side takes from this side, so that each fact is written once."""
    inherited = [f"{name}={os.environ[name]}" for name in _PYTHON_VARIABLES if os.environ.get(name)]
    values = {
        "HELPER_COMMAND": _list(map(_text, (sys.executable, "-P", "-X", "utf8", "-m", helper.__name__))),
        "HELPER_VARIABLES": _list(map(_text, inherited)),
        "PROTOCOL": _text(helper.PROTOCOL),
        "IMPLEMENTATION": _text(session.IMPLEMENTATION),
        "IDLE_CONTACT": _text(session.IDLE_CONTACT),
        "IDLE_SYSTEM": _text(session.IDLE_SYSTEM),
        "CONTACT_VARIABLE": _text(contacts.CONTACT_VARIABLE),
        "TRACE_VARIABLE": _text(trace.TRACE_VARIABLE),
        "ERROR_NAMES": _list(_text(code.name) for code in ErrorCode),
        "ERROR_TEXTS": _list(_text(_in_words(code)) for code in ErrorCode),
        "SIGNAL_NAMES": _list(f"[{number}] = {_text(name)}" for number, name in SIGNAL_NAMES.items()),
        "ATTRIBUTES": _list(f"{{{_text(name)}, {_text(it.unset)}, {it.vector:d}}}" for name, it in ATTRIBUTES.items()),
        **{f"STAT_{name}": str(bit) for name, bit in helper.STAT_BITS.items()},
    }
    return "".join(f"#define WSGRAM_{name} {value}\n" for name, value in values.items())


def _in_words(code: ErrorCode) -> str:
    return code.name.replace("_", " ").lower().replace("drms", "DRM system").replace("drm", "DRM")


def _list(items: Iterable[str]) -> str:
    return " ".join(f"{item}," for item in items)


def _text(text: str) -> str:
    """A C string, whatever bytes it has."""
    return '"' + "".join(chr(byte) if bytes([byte]).isalnum() else f"\\{byte:03o}" for byte in os.fsencode(text)) + '"'
