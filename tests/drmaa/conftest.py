import pytest

from tests.support import drmaa, needs, schedulers
from tests.support.service import Service
from wsgram.drmaa import Session, library

CONFIG = """
[categories.render]
environment = { QUALITY = "high" }
[managers.Slurm]
min_poll_seconds = 0.2
"""


@pytest.fixture(scope="session")
def fork(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("drmaa"), CONFIG) as service:
        yield drmaa.Target(service, "Fork")


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    with (
        schedulers.scheduler("Slurm") as cluster,
        Service(tmp_path_factory.mktemp("drmaa"), CONFIG, environment=cluster.environment) as service,
    ):
        yield drmaa.Target(service, "Slurm")


@pytest.fixture(params=["fork", pytest.param("slurm", marks=[pytest.mark.long, pytest.mark.timeout(300)])])
def target(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def session_at(monkeypatch):
    """Gives a Session, not yet initialized, of the owner of a service."""

    def make(service, contact=""):
        for name in ("WSGRAM_CONTACT", "WSGRAM_CREDENTIAL", "X509_USER_PROXY", "XDG_CONFIG_HOME"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("WSGRAM_STATE_DIR", str(service.state))
        monkeypatch.setenv("HOME", str(service.home))
        return Session(contact)

    return make


@pytest.fixture
def session(target, session_at):
    with session_at(target.service, target.contact) as active:
        yield active


@pytest.fixture(scope="session")
def sanitized(tmp_path_factory):
    needs.command("cc")
    return drmaa.build_programs(tmp_path_factory.mktemp("sanitized"), drmaa.SANITIZED)


@pytest.fixture(scope="session")
def libdrmaa(tmp_path_factory):
    needs.command("cc")
    return library.build(tmp_path_factory.mktemp("library"))
