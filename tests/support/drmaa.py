"""What the DRMAA tests and benchmark share: a service to reach, and C programs that are linked to the library."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support import needs
from tests.support.service import Service
from wsgram.drmaa import library

SOURCES = needs.ROOT / "tests" / "drmaa" / "c"
EXAMPLE = needs.ROOT / "examples" / "snakemake"
STRICT = ("-Wall", "-Wextra", "-Werror", "-g")
SANITIZED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-omit-frame-pointer")


@dataclass
class Target:
    service: Service
    manager: str

    @property
    def contact(self):
        return f"{self.service.url}?{self.manager}"

    @property
    def environment(self):
        return {**self.service.environment, "WSGRAM_CONTACT": self.contact}


def names_in(source):
    return re.findall(r"^(?:SESSION_)?TEST\((\w+)\)", (SOURCES / source).read_text(), re.MULTILINE)


def build_programs(folder, flags=()):
    """The library and each program of SOURCES, in `folder`."""
    library.build(folder, (*STRICT, *flags))
    for source in SOURCES.glob("*.c"):
        link = ("-L", folder, f"-Wl,-rpath,{folder}", "-ldrmaa", "-pthread")
        command = [needs.command("cc"), *STRICT, *flags, "-I", folder, "-o", folder / source.stem, source, *link]
        subprocess.run(command, check=True)
    return folder


def run_program(program, name, target, folder, **variables):
    environment = {**target.environment, **variables}
    return subprocess.run([program, name], env=environment, cwd=folder, capture_output=True, text=True, timeout=280)


def snakemake():
    """The command, from an environment of its own that is kept between runs."""
    requirements = EXAMPLE / "requirements.txt"
    key = hashlib.sha256(requirements.read_bytes() + sys.version.encode()).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wsgram-tests" / f"snakemake-{key}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            shutil.rmtree(folder, ignore_errors=True)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            done = subprocess.run([folder / "bin/pip", "install", "-qr", requirements], capture_output=True, text=True)
            if done.returncode:
                needs.missing(f"Snakemake cannot be installed: {done.stderr[-500:]}")
            (folder / "installed").touch()
    return folder / "bin" / "snakemake"
