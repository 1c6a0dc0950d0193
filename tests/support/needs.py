"""Real components that a test needs: without one it fails in CI, and elsewhere it skips and says why."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def missing(why):
    if os.environ.get("CI"):
        pytest.fail(why)
    pytest.skip(why)


def shared(relative):
    """A path under ../shared, which holds the original schemas, specifications and recorded requests."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        missing(f"{path} is absent")
    return path


def command(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin") or missing(f"{name} is not installed")


def root():
    """It skips in CI too, which runs the tests once as root and once as an ordinary account."""
    if os.geteuid() != 0:
        pytest.skip("this test needs root")
