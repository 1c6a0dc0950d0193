import pytest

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
