import contextlib

import pytest

from tests.support import clusters, schedulers


def pytest_generate_tests(metafunc):
    """A test that takes `cluster` runs on each manager, or on those that its `managers` names."""
    if "cluster" not in metafunc.fixturenames:
        return
    module = metafunc.module
    names = getattr(metafunc.function, "managers", module.MANAGERS)
    # Grid Engine is reached through test_grid_engine.py, which runs the tests again under testbed/isolated.
    names = [name for name in names if name != "SGE" or schedulers.isolated()]
    quick = getattr(metafunc.function, "quick", module.QUICK)
    marks = {name: [] if name in quick else [pytest.mark.long] for name in names}
    metafunc.parametrize("cluster", [pytest.param(name, marks=marks[name]) for name in names], indirect=True)


@pytest.fixture(scope="package")
def started_clusters():
    """Starts each cluster when it is first asked for, and keeps it."""
    started = {}
    with contextlib.ExitStack() as stack:

        def get(manager):
            if manager not in started:
                started[manager] = stack.enter_context(clusters.cluster(manager))
            return started[manager]

        yield get


@pytest.fixture
def cluster(request, started_clusters):
    found = started_clusters(request.param)
    yield found
    for status in list(found.client.jobs(unfinished=True)):
        found.client.job(status.id).terminate()
