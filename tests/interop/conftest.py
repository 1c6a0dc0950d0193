import pytest

from tests.support.service import Service
from tests.support.soap import Consumer, Resource, description


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """A service over plain HTTP that these tests share."""
    with Service(tmp_path_factory.mktemp("plain"), '[service]\nmanagers = ["Fork"]', secure=False) as running:
        yield running


@pytest.fixture
def factory(plain):
    return Resource.named(plain.url, "Fork")


@pytest.fixture
def held(factory):
    """A job that waits for `release` before it runs, and then exits with 3."""
    return factory.submit(description("/bin/sh", "-c", "exit 3", hold="Pending")).reaches("Pending", holding=True)


@pytest.fixture
def held_multi(plain):
    job = description("/bin/true", hold="Pending", more=description() * 2, tag="multiJob")
    return Resource.named(plain.url, "Multi").submit(job).reaches("Pending", holding=True)


@pytest.fixture
def consumer():
    with Consumer() as listening:
        yield listening
