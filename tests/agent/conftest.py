import pytest

from tests.support.agent import Agent


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    """An agent that a module's tests share: do not stop it or change its settings."""
    with Agent(tmp_path_factory.mktemp("agent")) as running:
        yield running


@pytest.fixture
def start_agent(tmp_path):
    """Connects to an agent for this test alone; takes the arguments of `Agent`."""
    started = []

    def start(folder=tmp_path, **options):
        started.append(Agent(folder, **options))
        return started[-1].connect()

    yield start
    for running in started:
        running.close()
