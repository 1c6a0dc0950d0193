"""libdrmaa.so as a library: how it is built, what it exports, and what it does to the program that loads it."""

import re
import stat
import subprocess
from pathlib import Path

import pytest

from tests.support import drmaa, needs
from tests.support.service import alive, eventually
from wsgram.drmaa import Action, ErrorCode, JobState

SHIM_TESTS = drmaa.names_in("shim.c")


@pytest.mark.parametrize("name", [name for name in SHIM_TESTS if not name.startswith("leaving")])
def test_from_c(name, fork, sanitized, tmp_path):
    done = drmaa.run_program(sanitized / "shim", name, fork, tmp_path)
    assert (done.stderr, done.stdout, done.returncode) == ("", "passed\n", 0)


@pytest.mark.parametrize("name", [name for name in SHIM_TESTS if name.startswith("leaving")])
def test_the_helper_ends_with_its_program(name, fork, sanitized, tmp_path):
    done = drmaa.run_program(sanitized / "shim", name, fork, tmp_path)
    assert done.stderr == ""
    eventually(lambda: not alive(int(done.stdout.split()[0])))


def test_the_trace_has_each_call_once_with_its_result(fork, sanitized, tmp_path):
    trace = tmp_path / "trace"
    drmaa.run_program(sanitized / "scenarios", "ST_ATTRIBUTE_CHANGE", fork, tmp_path, WSGRAM_DRMAA_TRACE=str(trace))
    drmaa.run_program(sanitized / "scenarios", "ST_SUBMIT_WAIT", fork, tmp_path, WSGRAM_DRMAA_TRACE=str(trace))
    calls = [re.fullmatch(r"\S+Z \d+ \d+ (drmaa_.*)", line)[1] for line in trace.read_text().splitlines()]
    assert calls[0] == 'drmaa_init("") = SUCCESS'
    assert 'drmaa_get_attribute("drmaa_wd") = SUCCESS "$drmaa_hd_ph$/\\xff"' in calls
    assert sum(bool(re.fullmatch(r'drmaa_run_job\(\) = SUCCESS "[-\w]{36}"', call)) for call in calls) == 5
    assert calls[-2].startswith('drmaa_wait("DRMAA_JOB_IDS_SESSION_ANY", "-1") = INVALID_JOB "the session has no job')
    assert calls[-1] == "drmaa_exit() = SUCCESS"
    assert stat.S_IMODE(trace.stat().st_mode) == 0o600


def test_a_trace_that_cannot_be_written_is_reported_once(fork, sanitized, tmp_path):
    done = drmaa.run_program(sanitized / "scenarios", "ST_MULT_INIT", fork, tmp_path, WSGRAM_DRMAA_TRACE="no/trace")
    assert done.stderr == "wsgram: cannot write WSGRAM_DRMAA_TRACE, no/trace: No such file or directory\n"
    assert done.returncode == 0


def test_it_exports_what_the_header_declares_and_no_more(libdrmaa):
    declared = set(re.findall(r"\b(drmaa_\w+)\(", libdrmaa.with_name("drmaa.h").read_text()))
    listed = subprocess.check_output([needs.command("nm"), "-D", "--defined-only", libdrmaa], text=True)
    assert {line.split()[-1] for line in listed.splitlines()} == declared
    assert len(declared) == 36


@pytest.mark.parametrize(("prefix", "kind"), [("ERRNO", ErrorCode), ("PS", JobState), ("CONTROL", Action)])
def test_the_header_numbers_as_python_does(prefix, kind, libdrmaa):
    found = re.findall(rf"DRMAA_{prefix}_(\w+) = (\w+)", libdrmaa.with_name("drmaa.h").read_text())
    assert {name: int(number, 0) for name, number in found} == {each.name: each.value for each in kind}


def test_the_command_builds_once_and_then_needs_no_compiler(fork, tmp_path):
    needs.command("cc")
    environment = {**fork.environment, "XDG_CACHE_HOME": str(tmp_path / "a b'é")}
    first = fork.service.run("drmaa-library", env=environment)
    again = fork.service.run("drmaa-library", env={**environment, "PATH": "/nowhere"})
    assert (first.returncode, first.stderr, again.stdout) == (0, "", first.stdout)
    beside = {path.name for path in Path(first.stdout.removesuffix("\n")).parent.iterdir()}
    assert beside == {"libdrmaa.so", "libdrmaa.so.1", "libdrmaa.so.1.0", "drmaa.h"}


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"PATH": "/nowhere", "CC": ""}, "needs a C compiler"),
        ({"CC": "no-such-cc"}, 'CC is "no-such-cc"'),
        ({"CC": "false"}, "false could not build libdrmaa.so"),
        ({"XDG_CACHE_HOME": "/dev/null"}, "set XDG_CACHE_HOME"),
    ],
)
def test_a_failed_build_says_why_and_prints_no_path(variables, said, fork, tmp_path):
    done = fork.service.run("drmaa-library", env={**fork.environment, "XDG_CACHE_HOME": str(tmp_path), **variables})
    assert (done.returncode, done.stdout) == (125, "")
    assert said in done.stderr
    assert not list(tmp_path.rglob("*.so"))
