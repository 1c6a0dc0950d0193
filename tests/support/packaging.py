"""Finding other Pythons, and running the tools that build and install packages."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import needs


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
    return run(program, *words, env={"UV_PYTHON": sys.executable, **environment})


def python(version):
    """Each candidate is tried, since pyenv puts a shim on PATH even for a version that it does not select."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    candidates = [*sorted(pyenv.glob(f"versions/{version}.*/bin/python")), shutil.which(f"python{version}")]
    for candidate in filter(None, candidates):
        said = subprocess.run([candidate, "--version"], capture_output=True, text=True).stdout
        if said.startswith(f"Python {version}."):
            return candidate
    return needs.missing(f"Python {version} is neither on PATH nor under {pyenv}")
