"""Test accounts, and a wsgram that they can run: the checkout and its Python may be closed to them. Needs root."""

import contextlib
import fcntl
import functools
import hashlib
import pwd
import shutil
import subprocess
import tomllib
from pathlib import Path

from tests.support import needs, packaging

PYTHON = "/usr/bin/python3"
CACHE = Path("/opt/wsgram-testbed/install")
PACKAGES = (needs.ROOT / "client" / "wsgram", needs.ROOT / "service" / "wsgram_service")


@contextlib.contextmanager
def _locked():
    needs.root()
    subprocess.run(["mkdir", "-p", CACHE], check=True, umask=0o022)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run(*words):
    done = subprocess.run(words, capture_output=True, text=True, umask=0o022, timeout=600)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"


def account(name):
    """The account's `pwd` entry. It is made, with a home, if need be."""
    with _locked():
        try:
            return pwd.getpwnam(name)
        except KeyError:
            _run(needs.command("useradd"), "--create-home", "--shell", "/bin/bash", "--password", "*", name)
            return pwd.getpwnam(name)


def as_account(name):
    """The words that make a command run as this account, in the same process."""
    return [needs.command("setpriv"), "--reuid", name, "--regid", str(account(name).pw_gid), "--init-groups"]


@functools.cache
def public_install():
    """The bin folder of today's wsgram, installed for the system's Python where every account can read it."""
    if not Path(PYTHON).exists():
        needs.missing(f"{PYTHON} is absent")
    project = tomllib.loads((needs.ROOT / "pyproject.toml").read_text())["project"]
    constraints = needs.ROOT / "constraints.txt"
    pins = ["--constraint", constraints] if constraints.exists() else []
    wanted = repr((str(needs.ROOT), project["dependencies"], constraints.read_text() if pins else ""))
    prefix = CACHE / hashlib.sha256(wanted.encode()).hexdigest()[:12]
    with _locked():
        if not (prefix / "complete").exists():
            shutil.rmtree(prefix, ignore_errors=True)
            _run(PYTHON, "-m", "venv", "--without-pip", prefix)
            copied = ("--link-mode=copy", "--compile-bytecode", "--python", prefix / "bin" / "python")
            packaging.uv(CACHE / "uv", "pip", "install", *copied, *pins, *project["dependencies"])
            (prefix / "complete").touch()
        (libraries,) = prefix.glob("lib/python3*/site-packages")
        for package in PACKAGES:
            _mirror(package, libraries / package.name)
        _register(project, prefix, libraries)
        _run(prefix / "bin" / "python", "-m", "compileall", "-qq", *(libraries / each.name for each in PACKAGES))
    return prefix / "bin"


def _write(path, content, mode=0o644):
    """Other tests may be running from this folder, so a file is replaced whole, and only if it differs."""
    if path.exists() and path.read_bytes() == content:
        return
    fresh = path.with_name(f".{path.name}.new")
    fresh.write_bytes(content)
    fresh.chmod(mode)
    fresh.replace(path)


def _mirror(source, target):
    target.mkdir(exist_ok=True)
    target.chmod(0o755)
    names = {entry.name for entry in source.iterdir() if entry.exists()} - {"__pycache__"}
    for name in names:
        if (source / name).is_dir():
            _mirror(source / name, target / name)
        else:
            _write(target / name, (source / name).read_bytes())
    for stale in target.iterdir():
        if stale.name not in {*names, "__pycache__"}:
            shutil.rmtree(stale) if stale.is_dir() else stale.unlink()


def _register(project, prefix, libraries):
    """What installing the wheel would add: the commands and the entry points."""
    for name, target in project["scripts"].items():
        module, function = target.split(":")
        text = f"#!{prefix}/bin/python\nimport sys\nfrom {module} import {function}\nsys.exit({function}())\n"
        _write(prefix / "bin" / name, text.encode(), 0o755)
    metadata = libraries / "wsgram-0.dist-info"
    metadata.mkdir(exist_ok=True)
    metadata.chmod(0o755)
    _write(metadata / "METADATA", b"Metadata-Version: 2.1\nName: wsgram\nVersion: 0\n")
    groups = (
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
        for group, points in project["entry-points"].items()
    )
    _write(metadata / "entry_points.txt", "\n".join(groups).encode())
