"""The sdist, the wheels and a git repository, all made from a copy of the work tree."""

import shutil

import pytest

from tests.support import needs
from tests.support.packaging import run, uv

LITTER = (
    ".venv/lib/litter.py",
    "venv/lib/litter.py",
    ".mypy_cache/litter.json",
    "client/wsgram/__pycache__/litter.pyc",
    "tests/.hypothesis/litter",
    "dist/litter.whl",
    "litter.pem",
)


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A repository with the work tree's files, committed or not, and then what a developer leaves lying about."""
    git, copy = needs.command("git"), tmp_path_factory.mktemp("checkout")
    if not (needs.ROOT / ".git").exists():
        needs.missing("this is not a git checkout")
    listed = run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=needs.ROOT)
    for name in filter(None, listed.split("\0")):
        if (needs.ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(needs.ROOT / name, copy / name, follow_symlinks=False)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], [*author, "commit", "--message", "The work tree"]):
        run(git, *words, cwd=copy)
    for name in LITTER:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_text("litter")
    return copy


@pytest.fixture(scope="session")
def uv_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uv-cache")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def build(tmp_path_factory, uv_cache):
    def built(kind, source):
        folder = tmp_path_factory.mktemp(kind)
        uv(uv_cache, "build", f"--{kind}", "--out-dir", folder, source)
        (found,) = folder.glob("wsgram-*")
        return found

    return built


@pytest.fixture(scope="session")
def sdist(build, checkout):
    return build("sdist", checkout)


@pytest.fixture(scope="session")
def wheel(build, checkout):
    return build("wheel", checkout)
