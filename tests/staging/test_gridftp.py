"""`gsiftp:`, against the real server."""

import os
import shutil
import socket
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.file_servers import contents, lay_out
from tests.support.staging import Stager, task, transfers, until
from wsgram.model.faults import Cause, FaultKind
from wsgram.model.staging import TransferOptions
from wsgram_service.tasks.messages import NetworkRule, Step

TREE = {"a*": "1", "ab": "2", 'sub/ü "%41"; [x]': "3", "sub/zero": "", "empty/": ""}


@pytest.fixture
def stager(tmp_path, home, grid):
    return Stager(tmp_path / "spool", grid.proxy, trusted_cas=grid.cas)


@pytest.fixture
def far(grid):
    """A folder of this test's own on the server."""
    folder = Path(tempfile.mkdtemp(dir=grid.data))

    def fill(entries):
        lay_out(folder, entries)
        for path in (folder, *folder.rglob("*")):
            os.lchown(path, grid.data.stat().st_uid, -1)

    fill({})
    return SimpleNamespace(url=f"{grid.url}/{folder.name}", folder=folder, fill=fill)


def test_folders_go_there_across_and_back(stager, home, far):
    lay_out(home / "tree", TREE)
    (home / "tree/ab").chmod(0o750)
    fault = stager.copy(
        (f"{home}/tree/", f"{far.url}/new/tree/"),
        (f"{far.url}/new/tree/", f"{far.url}/new/"),
        (f"{far.url}//new/", f"{home}/back/"),
        (f"{far.url}/new/a*", f"{home}/one/"),
    )
    assert fault is None
    both = TREE | {f"tree/{name}": text for name, text in TREE.items()}
    assert contents(far.folder / "new") == contents(home / "back") == both
    assert (home / "back/ab").stat().st_mode & 0o777 == 0o750
    assert contents(home / "one") == {"a*": "1"}
    assert os.listdir(far.folder) == ["new"]


@pytest.mark.long
def test_between_http_and_gridftp(stager, far, web):
    lay_out(web.root, {"a": "1"})
    assert stager.copy((f"{web.url}/a", f"{far.url}/"), (f"{far.url}/", f"{web.url}/back/")) is None
    assert (contents(far.folder), contents(web.root)) == ({"a": "1"}, {"a": "1", "back/a": "1"})


def test_deletion_follows_no_link(stager, far):
    far.fill({"keep/a": "1", "run/sub/b c": "2", "run/link": "->../keep", "link": "->keep", "file": "3"})
    far.fill({"run/a": "4", "run/sub/to-a": "->../a"})
    assert stager.delete(*(f"{far.url}/{name}" for name in ("run/", "link/", "file", "gone"))) is None
    assert contents(far.folder) == {"keep/a": "1"}


def test_a_refused_deletion_is_a_fault(stager, far):
    lay_out(far.folder, {"roots/a": "1"})
    assert "Permission denied" in stager.delete(f"{far.url}/roots/").description


def test_a_failed_download_leaves_the_old_file(stager, home, far):
    lay_out(home, {"a": "old"})
    far.fill({"closed": "1"})
    (far.folder / "closed").chmod(0)
    for name, cause in (("gone", "No such file"), ("closed", "Permission denied")):
        fault = stager.copy((f"{far.url}/{name}", home / "a"))
        assert (fault.kind, fault.source) == (FaultKind.STAGING, f"{far.url}/{name}")
        assert cause in fault.description
        assert "tried" not in fault.description
    assert contents(home) == {"a": "old"}


@pytest.mark.long
def test_all_or_none_puts_the_servers_files_back(stager, home, far):
    far.fill({"a": "old"})
    lay_out(home, {"in/a": "new", "in/sub/b": "new"})
    assert stager.copy((f"{home}/in/", f"{far.url}/"), (home / "gone", f"{far.url}/x"), all_or_none=True)
    assert contents(far.folder) == {"a": "old"}


@pytest.mark.long
def test_options_reach_globus(stager, home, far, tmp_path, monkeypatch):
    spy = tmp_path / "bin" / "globus-url-copy"
    lay_out(spy.parent, {spy.name: f'#!/bin/sh\necho "$@" >{tmp_path}/words\nexec {shutil.which(spy.name)} "$@"\n'})
    spy.chmod(0o755)
    monkeypatch.setenv("PATH", f"{spy.parent}:{os.environ['PATH']}")
    lay_out(home, {"a": "1\n"})
    subject = "/O=Testbed/CN=localhost"
    options = TransferOptions(None, 65536, 131072, True, 2, False, subject, user_name="gramtest")
    assert stager.copy((home / "a", f"{far.url}/a"), options=options) is None
    flags = f"-block-size 65536 -tcp-buffer-size 131072 -parallel 2 -dest-subject {subject} -notpt -nodcau\n"
    assert (tmp_path / "words").read_text().endswith(flags)
    assert stager.copy((f"{far.url}/a", home / "b"), options=TransferOptions(binary=False)) is None
    assert (tmp_path / "words").read_text().endswith("-ascii\n")
    assert contents(home) == {"a": "1\n", "b": "1\n"}
    wrong = TransferOptions(source_subject_name="/O=Testbed/CN=other")
    assert "do not match" in stager.copy((f"{far.url}/a", home / "c"), options=wrong).description
    assert "to nobody" in stager.delete(f"{far.url}/a", options=TransferOptions(user_name="nobody")).description


def test_the_rule(tmp_path, home, grid, far):
    far.fill({"a": "1"})

    def fetch(rule):
        return Stager(tmp_path, grid.proxy, trusted_cas=grid.cas, network=rule).copy((f"{far.url}/a", home / "a"))

    assert "deny lists" in fetch(NetworkRule(deny=("127.0.0.0/8", "::1"))).description
    assert fetch(NetworkRule(allow=("127.0.0.1",))) is None
    assert contents(home) == {"a": "1"}


def test_the_agents_own_proxy_is_not_used(tmp_path, home, grid, far, monkeypatch):
    monkeypatch.setenv("X509_USER_PROXY", str(grid.proxy))
    fault = Stager(tmp_path, trusted_cas=grid.cas).copy((f"{far.url}/", home / "a"))
    assert (fault.kind, fault.source) == (FaultKind.STAGING, f"{far.url}/")
    assert "needs a delegated credential" in fault.description


@pytest.mark.long
def test_a_server_that_is_down_is_retried_and_a_silent_one_can_be_cancelled(stager, home):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        pair = (f"gsiftp://127.0.0.1:{server.getsockname()[1]}/a", home / "a")
        assert stager.copy(pair, max_attempts=2).description.endswith("Connection refused (tried 2 times)")
        server.listen()

        async def cancel(runner):
            await until(lambda: stager.reports)
            runner.cancel("job")

        assert stager.run(task(Step.STAGE_IN, transfers(pair)), cancel).cause is Cause.CANCELLED
