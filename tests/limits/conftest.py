import resource

import pytest

from tests.support.crashes import LOOPBACK_ONLY, tracebacks
from tests.support.jobs import shell
from tests.support.service import Service

MEMORY_CAP = 400 * 2**20


def _cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))


@pytest.fixture(scope="module")
def capped(request, tmp_path_factory):
    """A plain-HTTP service with the module's CONFIG, under a cap on memory. It has to come out of the module well."""
    config = getattr(request.module, "CONFIG", "") + LOOPBACK_ONLY
    service = Service(tmp_path_factory.mktemp("capped"), config, secure=False).start(preexec_fn=_cap_memory)
    try:
        yield service
        assert not tracebacks(service)
        with service.client(transport="direct") as client:
            assert client.submit(shell("exit 3")).wait(30).exit_code == 3
    finally:
        service.close()


@pytest.fixture
def direct(capped):
    with capped.client(transport="direct", retry_seconds=0) as client:
        yield client
