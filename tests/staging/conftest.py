import subprocess

import pytest

from tests.support import needs
from tests.support.file_servers import WebServer, gridftp
from tests.support.staging import Stager


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The home of the workers that a test starts."""
    folder = tmp_path / "homes" / "a user"
    folder.mkdir(parents=True)
    monkeypatch.setenv("HOME", str(folder))
    return folder


@pytest.fixture
def stager(tmp_path, home):
    return Stager(tmp_path / "spool")


@pytest.fixture
def web(tmp_path):
    with WebServer(tmp_path / "served") as server:
        yield server


@pytest.fixture(scope="session")
def grid():
    with gridftp() as server:
        yield server


@pytest.fixture
def mount():
    """Takes a folder, and the words for `mount` before it. By default it mounts an empty disk of 256 KB."""
    mounted = []

    def do(folder, *words):
        needs.root()
        folder.mkdir(parents=True, exist_ok=True)
        words = words or ("-t", "tmpfs", "-o", "size=256k,mode=777", "tmpfs")
        done = subprocess.run(["mount", *words, folder], capture_output=True, text=True)
        if done.returncode:
            needs.missing(f"cannot mount {folder}: {done.stderr}")
        mounted.append(folder)
        return folder

    yield do
    for folder in reversed(mounted):
        subprocess.run(["umount", "--lazy", folder], check=True)
