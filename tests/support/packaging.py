"""Finding other Pythons, and running the tools that build and install packages."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support import needs

PROJECT = tomllib.loads((needs.ROOT / "pyproject.toml").read_text())["project"]
#: Those that the classifiers name, the oldest first.
VERSIONS = [line.rpartition(" ")[2] for line in PROJECT["classifiers"] if " :: Python :: 3." in line]
#: Where `.ci/run` puts the newest.
_INSTALLED = "/opt/wsgram-testbed/python{0}/bin/python{0}"


def run(*words, **options):
    """The stdout of a command that must succeed."""
    done = subprocess.run(words, capture_output=True, text=True, timeout=500, **options)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


def uv(cache, *words):
    """uv does not read pip's settings, so a mirror that pip is given is passed on."""
    mirror = {"UV_DEFAULT_INDEX": url} if (url := os.environ.get("PIP_INDEX_URL")) else {}
    environment = {**mirror, **os.environ, "UV_CACHE_DIR": str(cache), "UV_PYTHON_DOWNLOADS": "never"}
    program = shutil.which("uv", path=Path(sys.executable).parent) or needs.command("uv")
    return run(program, *words, umask=0o022, env={"UV_PYTHON": sys.executable, **environment})


def python(version):
    """Each candidate is tried, since pyenv puts a shim on PATH even for a version that it does not select."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    candidates = [shutil.which(f"python{version}", path=path) for path in (os.defpath, None)]
    candidates += [*sorted(pyenv.glob(f"versions/{version}.*/bin/python")), shutil.which(_INSTALLED.format(version))]
    for candidate in filter(None, candidates):
        said = subprocess.run([candidate, "--version"], capture_output=True, text=True).stdout
        if said.startswith(f"Python {version}."):
            return candidate
    return needs.missing(f"Python {version} is not on PATH, under {pyenv}, or {_INSTALLED.format(version)}")
