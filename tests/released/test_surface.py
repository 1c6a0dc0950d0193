"""A program that was written against a release keeps working."""

import pytest

from tests.released import surface


@pytest.fixture(scope="module")
def current():
    return surface.current()


def test_nothing_that_was_released_is_gone(current):
    gone = {line for line in surface.recorded() - current if line.replace(", required", ", optional") not in current}
    assert sorted(gone) == []


def test_nothing_is_public_by_accident(current):
    """If these are meant, document them and run `python -m tests.released.surface`. A new parameter needs a default."""
    assert sorted(current - surface.recorded()) == []
