import pytest

from tests.support.globusrun import Globusrun


@pytest.fixture
def globusrun(service, tmp_path):
    return Globusrun(service, tmp_path)


@pytest.fixture
def client(service):
    with service.client(transport="direct") as connected:
        yield connected
