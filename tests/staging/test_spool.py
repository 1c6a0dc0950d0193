"""The spool after a purge, and the removal of a job's folder."""

import errno
import os
import subprocess

import pytest

from tests.staging.test_files import files
from tests.support.file_servers import contents, lay_out
from tests.support.staging import purge, tar
from wsgram_service.agent.spool import Spool
from wsgram_service.tasks.messages import Output, Phase, Report, Step


@pytest.fixture
def spool(tmp_path):
    return Spool(str(tmp_path))


def upload(tmp_path):
    assert files("put", tmp_path / "job/work", stream=tar(a="1", **{"d/new\nline": "2"}))[0] == 0


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("files_only", [False, True])
def test_purged_inputs_are_missed_even_once_the_workspace_is_made_again(spool, tmp_path, shared, files_only):
    upload(tmp_path)
    spool.check_inputs("job", shared)
    purge(tmp_path / "job", files_only)
    for _ in range(2):
        with pytest.raises(OSError, match=r"^the job's input files are gone from its workspace /.*/job/work"):
            spool.check_inputs("job", shared)
        spool.make("job", "job")
        (tmp_path / "job/work/staged").touch()


def test_a_missing_input_is_named_unless_a_sub_job_may_have_deleted_it(spool, tmp_path):
    upload(tmp_path)
    (tmp_path / "job/work/a").rename(tmp_path / "a")
    for shared in (False, True):
        with pytest.raises(OSError, match="input 'a' is gone"):
            spool.check_inputs("job", shared)
    (tmp_path / "a").rename(tmp_path / "job/work/a")
    spool.check_inputs("job", True)
    (tmp_path / "job/work/a").unlink()
    spool.check_inputs("job", True)


def test_what_the_first_release_uploaded_is_accepted(spool, tmp_path):
    lay_out(tmp_path, {"job/work/a": "1"})
    spool.make("job", "job")
    spool.check_inputs("job", False)
    spool.check_workspace("job")
    purge(tmp_path, files_only=True)
    with pytest.raises(OSError, match="gone"):
        spool.check_inputs("job", False)


@pytest.mark.parametrize("files_only", [False, True])
def test_a_purged_workspace_is_not_an_empty_one(spool, tmp_path, files_only):
    spool.make("job", "job")
    spool.check_workspace("job")
    purge(tmp_path / "job", files_only)
    with pytest.raises(OSError, match="gone"):
        spool.check_workspace("job")


@pytest.mark.parametrize("now", ["", "old\none\n", "old\nanother job's output\n"])
def test_output_that_was_changed_after_the_end_is_refused(spool, tmp_path, now):
    path = lay_out(tmp_path, {"out": "old\none\ntwo\n"}) / "out"
    output = Output(str(path), 4)
    spool.record_output(Report("job", Step.RUN, Phase.ENDED, stdout=output, stderr=Output(str(tmp_path / "none"))))
    path.write_text("old\none\ntwo\nlate\n")
    assert spool.read("job", "stdout", output, 4, 99) == b"two\nlate\n"
    path.write_text(now)
    spool.keep("job", "stdout", output)
    with pytest.raises(OSError, match="truncated or replaced"):
        spool.read("job", "stdout", output, 0, 99)
    assert files("cat", "4", path, tmp_path / "job/kept-stdout") == (1, b"")


def test_removal_follows_no_link_and_takes_any_depth(spool, tmp_path):
    lay_out(tmp_path, {"mine/a": "1", "job/work/link": "->../../mine", "job/work/shut/a": "", "linked": "->mine"})
    (tmp_path / "job/work/shut").chmod(0)
    subprocess.run(["mkdir", "-p", "d/" * 1500], cwd=tmp_path / "job", check=True)
    assert spool.remove(["job", "linked", "never"]) == []
    assert contents(tmp_path) == {"mine/a": "1"}


def test_removal_enters_no_mount_and_reports_each_job_that_stays(spool, tmp_path, mount):
    lay_out(tmp_path, {"mine/a": "1", "job/a": "", "job/z": "", "other/a": ""})
    mount(tmp_path / "job/work/data", "--bind", tmp_path / "mine")
    mount(tmp_path / "whole", "--bind", tmp_path / "mine")
    problems = spool.remove(["job", "whole", "other"])
    assert problems == [
        f"cannot remove {tmp_path}/{path}: it is a mount point, or in use" for path in ("job/work/data", "whole")
    ]
    assert contents(tmp_path) == {"mine/a": "1", "job/work/data/a": "1", "whole/a": "1"}


def test_removal_from_a_read_only_spool_is_reported(tmp_path, mount):
    lay_out(tmp_path, {"disk/one/a": "", "disk/two/": ""})
    spool = Spool(str(mount(tmp_path / "spool", "--bind", "-o", "ro", tmp_path / "disk")))
    problems = spool.remove(["one", "two", "never"])
    assert problems == [f"cannot remove {spool.path}/{job}: {os.strerror(errno.EROFS)}" for job in ("one", "two")]
