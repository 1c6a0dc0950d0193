import pickle
import subprocess
from pathlib import Path

import pytest

from tests.released.installation import Installation, released_source, wheel


@pytest.fixture(scope="session")
def released_wheel(tmp_path_factory):
    return wheel(released_source(tmp_path_factory.mktemp("source")), tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="session")
def release(tmp_path_factory, released_wheel):
    """An installation that is never upgraded."""
    return Installation(tmp_path_factory.mktemp("release"), released_wheel)


@pytest.fixture(scope="session")
def samples(release):
    """Gives what a function of samples.py makes under the release, unpickled here."""

    def load(name):
        words = [release.python, "-P", Path(__file__).with_name("samples.py"), name]
        return pickle.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True, timeout=60).stdout)

    return load
