import pytest

from tests.support.relay import Relay
from tests.support.service import Service


@pytest.fixture(scope="module")
def open_service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("open"), secure=False) as running:
        yield running


@pytest.fixture
def relay(open_service):
    with Relay(open_service.url) as running:
        yield running
