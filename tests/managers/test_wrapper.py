"""The job's script by itself, under each kind of /bin/sh, on a node that has only a few POSIX utilities."""

import itertools
import os
import shutil
import signal
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import needs
from tests.support.agent import pids_in, shell
from tests.support.service import alive, eventually
from wsgram.model.description import JobDescription, ResourceLimit
from wsgram.model.faults import Cause, FaultKind
from wsgram_service.agent.protocol import ManagerSettings
from wsgram_service.managers import records, script, verdict
from wsgram_service.managers.condor import Condor

UTILITIES = ("awk", "date", "env", "mv", "nice", "rm", "sleep", "uname", "wc")
texts = st.binary(max_size=12).map(lambda data: os.fsdecode(data.replace(b"\0", b""))) | st.text(
    "'\"\\$`\n #()", max_size=8
)


class Node:
    def __init__(self, folder, shell_name, perl):
        self.folder = folder
        self.perl = perl
        self.numbers = itertools.count()
        tools = folder / "tools"
        tools.mkdir()
        (tools / "sh").symlink_to(needs.command(shell_name))
        for name in UTILITIES + ("perl",) * perl:
            (tools / name).symlink_to(needs.command(name))
        self.paths = script.Paths("/usr/bin:/bin", str(tools), str(tools / "sh"))

    def prepare(self, description):
        self.job = replace(description, directory=str(self.folder))
        self.spool = self.folder / f"it's job {next(self.numbers)}"
        self.spool.mkdir()
        script.write(self.spool, script.render(self.job, self.spool, Condor(None, ManagerSettings()), self.paths))

    def start(self, native_id="1.0"):
        words = [self.paths.shell, self.spool / records.RECORDS / records.SCRIPT]
        return subprocess.Popen(words, env={"WSGRAM_CONDOR_ID": native_id}, start_new_session=True)

    def judge(self):
        return verdict.judge(self.job, records.read(self.spool), None, "Condor")

    def run(self, description):
        self.prepare(description)
        self.start().wait(60)
        result = self.judge()
        assert result.sure, (result, records.read(self.spool))
        return result

    @property
    def output(self):
        return (self.spool / "stdout").read_bytes()


@pytest.fixture(scope="module", params=["dash", "bash", "busybox", "dash+perl"])
def node(request, tmp_path_factory):
    name, _, perl = request.param.partition("+")
    return Node(tmp_path_factory.mktemp("node"), name, bool(perl))


def test_a_signal_is_not_an_exit_code(node):
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGSEGV, signal.SIGHUP, signal.SIGUSR1):
        assert node.run(shell(f"echo Killed >&2; exit {128 + number}")) == verdict.Verdict(128 + number)
        fault = node.run(shell(f"ulimit -c 0; kill -{number:d} $$")).fault
        assert (fault.cause, fault.signal) == (Cause.SIGNAL, number)


def test_sigpipe_is_known_with_perl_and_is_never_a_success(node):
    result = node.run(shell("kill -PIPE $$"))
    assert (result.exit_code, result.fault and result.fault.signal) == ((None, 13) if node.perl else (141, None))


def test_any_bytes_reach_the_program(node):
    @settings(max_examples=settings().max_examples // 10)
    @given(st.lists(texts, min_size=10, max_size=30), texts)
    def check(arguments, value):
        job = shell('printf "%s\\0" "$V" "$@"', *arguments, environment={"V": value, "IFS": "x", "PATH": value})
        assert node.run(job).exit_code == 0
        assert node.output.split(b"\0")[:-1] == [os.fsencode(text) for text in (value, *arguments)]

    check()


def test_variables_that_no_shell_can_set_stay_off_the_command_line(node):
    names = (
        "a.b",
        "BASH_FUNC_module%%",
        "UID",
        "SHELLOPTS",
        "OPTIND",
        "wsg_value1",
        "wsg_rank",
        "-i",
        "it's \\ ${x}\n#",
    )
    variables = {name: f"secret {name} '\\_ $HOME" for name in names} | {"x-empty": ""}
    (node.folder / "a=b").mkdir()
    (node.folder / "a=b" / "env").symlink_to("/usr/bin/env")
    result = node.run(JobDescription("a=b/env", ["-0"], environment=variables))
    if os.path.realpath(node.paths.shell).endswith("busybox"):  # it prefers its own env, which has no -S
        assert result.fault.attribute == "environment"
        return
    seen = dict(entry.split("=", 1) for entry in node.output.decode().split("\0") if entry)
    assert variables.items() <= seen.items()
    assert {name for name in seen if name.startswith("wsg_")} == {"wsg_value1", "wsg_rank"}
    lines = (node.spool / records.RECORDS / records.SCRIPT).read_text().splitlines()
    assert all(line.startswith("export ") for line in lines if "secret" in line)


def test_what_fails_before_the_program_is_no_exit_code(node):
    broken = node.folder / "broken"
    broken.write_text("#!/no/such/interpreter\n")
    broken.chmod(0o755)
    cases = {
        "executable": JobDescription("broken"),
        "setup": shell("true", setup=["if ("]),
        "resourceLimit": shell("true", resource_limits=[ResourceLimit("nofile", 60, 50)]),
        "jobType": shell("true", job_type="mpi", environment={"PATH": "/nowhere"}),
    }
    for element, job in cases.items():
        fault = node.run(job).fault
        assert (fault.kind, fault.attribute) == (FaultKind.EXECUTION_FAILED, element)
    assert "No such file" in node.run(shell("true", stdout="no/such")).fault.description


def test_resource_limits_are_in_the_units_of_setrlimit(node):
    limits = [ResourceLimit("fsize", 2**20), ResourceLimit("nproc", 4000, 5000), ResourceLimit("as", None, 2**32)]
    node.run(JobDescription("cat", ["/proc/self/limits"], resource_limits=limits))
    shown = b" ".join(node.output.split())
    for line in (b"file size 1048576 ", b"processes 4000 5000 ", b"address space 4294967296 4294967296 "):
        assert line in shown


@pytest.mark.parametrize("rerun", [False, True])
def test_a_script_that_is_told_to_end_fails_and_runs_again_only_if_it_may(node, rerun):
    pids = node.folder / f"pids{rerun}"
    child = "(trap '' TERM; echo started >>$1.ready; exec sleep 200) & echo $! >>$1; wait"
    node.prepare(shell(f"[ -e $1 ] && exit 3; trap 'exit 0' TERM; {child}", pids, rerun=rerun))
    process = node.start()
    (pid,) = pids_in(pids, 1)
    eventually(pids.with_suffix(".ready").exists)
    process.terminate()
    process.wait(60)
    eventually(lambda: not alive(pid))
    assert node.judge().fault.cause is Cause.OPERATOR
    assert node.start("2.0").wait(60) == 0
    assert node.judge().fault.cause is Cause.OPERATOR
    node.start().wait(60)
    result = node.judge()
    assert (result.exit_code, result.fault and result.fault.cause) == ((3, None) if rerun else (None, Cause.REQUEUED))


def test_a_sealed_job_never_runs_and_one_that_ran_cannot_be_sealed(node):
    node.prepare(shell("echo ran"))
    assert records.seal(node.spool)
    node.start().wait(60)
    assert not (node.spool / "stdout").exists()
    node.run(shell("echo ran"))
    assert not records.seal(node.spool)


def test_no_part_of_the_records_is_taken_for_the_whole(node):
    node.run(shell("exit $((WSGRAM_RANK * 4))", count=2))
    whole = node.spool
    for name in ("end", "rank.0", "rank.1", "ready.1"):
        for keep in (None, 0, 2):
            node.spool = node.folder / f"copy {next(node.numbers)}"
            shutil.copytree(whole, node.spool)
            file = node.spool / records.RECORDS / name
            file.unlink() if keep is None else file.write_bytes(file.read_bytes()[:keep])
            result = node.judge()
            assert result == verdict.Verdict(4) or not result.sure


def test_output_is_late_until_it_is_as_long_as_the_job_left_it(node):
    node.run(shell("echo all of it"))
    late = script.streams(node.job, node.spool), records.read(node.spool).sizes_after, node.spool
    assert not records.output_is_late(*late)
    (node.spool / "stdout").write_text("all")
    assert records.output_is_late(*late)
    (node.spool / "stdout").unlink()
    assert records.output_is_late(*late)
