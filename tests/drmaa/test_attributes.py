"""What each attribute does to a real job."""

import os
import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.file_servers import WebServer
from wsgram.drmaa import (
    HOME_DIRECTORY,
    INDEX,
    WORKING_DIRECTORY,
    Action,
    DrmaaError,
    ErrorCode,
    JobState,
    JobTemplate,
)


def sh_job(script, *words, **fields):
    return JobTemplate("/bin/sh", ["-c", script, "sh", *words], **fields)


def run(session, template):
    return session.wait(session.run_job(template))


def output_of(session, folder, script, *words, **fields):
    info = run(session, sh_job(script, *words, output_path=f":{folder}/out", **fields))
    assert (info.failure, info.exit_status) == (None, 0)
    return os.fsdecode((folder / "out").read_bytes())


def soon(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).strftime("%H:%M:%S +00:00")


def test_placeholders_and_hosts(session, target):
    for index in (2, 5):
        (folder := target.service.home / f"task {index}").mkdir()
        (folder / "in").write_text(f"input {index}\n")
    template = sh_job(
        'cat; pwd; echo "$1" >&2',
        f"task={INDEX}",
        working_directory=f"{HOME_DIRECTORY}/task {INDEX}",
        input_path="not-used.example.org:in",
        output_path=f":{WORKING_DIRECTORY}/out",
        error_path=f"{HOME_DIRECTORY}/err.{INDEX}.{INDEX}",
    )
    session.synchronize(session.run_bulk_jobs(template, 2, 6, 3))
    assert (folder / "out").read_text() == f"input 5\n{folder}\n"
    assert (target.service.home / "err.2.2").read_text() == "task=2\n"


def test_a_missing_working_directory_aborts_the_job(session):
    info = run(session, sh_job("true", working_directory="/no/such"))
    assert info.aborted
    assert "/no/such" in info.failure


def test_joined_files_leave_the_error_path_alone(session, tmp_path):
    assert output_of(session, tmp_path, "echo a; echo b >&2", join_files=True, error_path=":/no/such") == "a\nb\n"


def test_a_whole_environment_with_odd_names_and_bytes(session, tmp_path):
    odd = {"TEXT": "\udcff\x01\n'${GLOBUS_JOB_ID}", "BASH_FUNC_module%%": "() { :; }"}
    template = JobTemplate("env", ["-0"], environment={**os.environ, **odd}, output_path=f"{tmp_path}/out")
    assert run(session, template).exit_status == 0
    seen = dict(entry.split("=", 1) for entry in os.fsdecode((tmp_path / "out").read_bytes()).split("\0")[:-1])
    assert {name: seen[name] for name in odd} == odd


def test_a_category_comes_from_the_sites_configuration(session, tmp_path):
    assert output_of(session, tmp_path, "echo $QUALITY", job_category="render") == "high\n"
    with pytest.raises(DrmaaError, match="this site has render") as caught:
        session.run_bulk_jobs(sh_job("true", job_category="paint"), 1, 2)
    assert caught.value.code is ErrorCode.DENIED_BY_DRM


def test_a_native_specification(session, target, tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINE", "mine")
    native = "-V -cwd --wsgram-count=2 --partition short"
    script = "echo $WSGRAM_RANK $MINE $PWD ${SLURM_JOB_PARTITION-none}"
    lines = sorted(output_of(session, tmp_path, script, native_specification=native).splitlines())
    on_fork = target.manager == "Fork"
    assert lines == [f"{rank} mine {tmp_path} {'none' if on_fork else 'short'}" for rank in (0, 1)]
    run(session, sh_job("true", native_specification=native))
    assert caplog.text.count('"--partition short" in the native specification has no effect') == on_fork


def test_a_start_time(session):
    earliest = time.time() + 1
    job = session.run_job(sh_job("true", start_time=soon(2)))
    assert float(session.wait(job).resource_usage["start_time"]) >= earliest


def test_hard_limits_and_a_deadline_end_the_job(session):
    deadline = datetime.now(UTC) + timedelta(seconds=2)
    limits = [{"wct_hlimit": 1}, {"duration_hlimit": 1, "wct_hlimit": 600}, {"deadline_time": deadline}]
    jobs = [session.run_job(sh_job("sleep 600", **limit)) for limit in limits]
    for job, said in zip(jobs, ("limit of 1 s", "limit of 1 s", "deadline"), strict=True):
        info = session.wait(job)
        assert not info.exited
        assert said in info.failure


def test_soft_limits_warn_the_job(session):
    script = "trap 'exit 7' USR1; while :; do sleep 0.1; done"
    jobs = [session.run_job(sh_job(script, **{limit: 1})) for limit in ("wct_slimit", "duration_slimit")]
    assert [session.wait(job).exit_status for job in jobs] == [7, 7]


def test_a_core_dump_is_told_as_the_kernel_tells_it(session, tmp_path):
    script = "ulimit -c $(ulimit -H -c); kill -s SEGV $$"
    dumps = os.WCOREDUMP(os.system(f"cd {tmp_path}; {script}"))
    info = run(session, sh_job(script, working_directory=str(tmp_path)))
    assert (info.signal, info.signal_name, info.core_dumped) == (signal.SIGSEGV, "SIGSEGV", dumps)


def test_files_travel_from_and_to_the_submit_host(session, target, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # so the two sides have different homes
    for index in (1, 2):
        (tmp_path / f"in {index}").write_bytes(bytes([index, 255]) * 2**19)
    paths = {"input_path": f":in {INDEX}", "output_path": f"localhost:out.{INDEX}", "error_path": ":err"}
    session.synchronize(session.run_bulk_jobs(sh_job("cat; pwd >&2", transfer_files="ioe", **paths), 1, 2))
    assert (tmp_path / "out.2").read_bytes() == (tmp_path / "in 2").read_bytes()
    assert (tmp_path / "err").read_text() == f"{target.service.home}\n" * 2
    assert not list((target.service.state / "drmaa-transfers").iterdir())


def test_a_later_session_brings_the_output_once(session, tmp_path):
    job = session.run_job(sh_job("echo late", transfer_files="o", output_path=f":{tmp_path}/out", hold=True))
    for _ in range(2):
        session.exit()
        session.init()
        if session.job_status(job) is JobState.USER_ON_HOLD:
            session.control(job, Action.RELEASE)
        assert session.wait(job).exited
        assert (tmp_path / "out").read_text() == "late\n"


def test_output_that_cannot_be_brought_is_a_failure_and_is_kept(session, tmp_path):
    (folder := tmp_path / "folder").mkdir()
    job = session.run_job(sh_job(f"rm -r {folder}; echo kept", transfer_files="o", output_path=f":{folder}/out"))
    info = session.wait(job)
    assert (info.exited, info.aborted, info.exit_status) == (False, False, 125)
    assert session.job_status(job) is JobState.FAILED
    folder.mkdir()
    assert session.job_status(job) is JobState.DONE
    assert (folder / "out").read_text() == "kept\n"


@pytest.mark.parametrize("field", ["input_path", "output_path"])
def test_an_unfit_file_on_the_submit_host_aborts_the_job(field, session):
    info = run(session, sh_job("true", transfer_files="io", **{field: ":/no/such"}))
    assert info.aborted
    assert "/no/such" in info.failure


def test_files_travel_from_and_to_a_server(session, tmp_path):
    with WebServer(tmp_path) as server:
        (tmp_path / "in").write_text("abc\n")
        paths = {
            "input_path": f"{server.url}/in",
            "output_path": f"{server.url}/out",
            "error_path": f"{server.url}/out",
        }
        assert run(session, sh_job("tr a-z A-Z; echo d >&2", transfer_files="ioe", **paths)).exit_status == 0
    assert (tmp_path / "out").read_text() == "ABC\nd\n"


def test_the_null_device_does_not_travel(session):
    paths = dict.fromkeys(("input_path", "output_path", "error_path"), ":/dev/null")
    assert run(session, sh_job("cat", transfer_files="ioe", **paths)).exit_status == 0
