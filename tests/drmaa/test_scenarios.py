"""The compliance scenarios, from C, with the library and the program under AddressSanitizer."""

import pytest

from tests.support import drmaa

SCENARIOS = drmaa.names_in("scenarios.c")


def test_there_are_41():
    assert len(set(SCENARIOS)) == 41


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(name, target, sanitized, tmp_path):
    done = drmaa.run_program(sanitized / "scenarios", name, target, tmp_path)
    assert (done.stderr, done.stdout, done.returncode) == ("", "passed\n", 0)


@pytest.mark.long
def test_threads_have_no_data_race(fork, tmp_path):
    programs = drmaa.build_programs(tmp_path, ["-fsanitize=thread"])
    threaded = [("scenarios", name) for name in SCENARIOS if name.startswith("MT_")]
    for program, name in [*threaded, ("shim", "threads_share_a_template"), ("shim", "a_dead_helper")]:
        done = drmaa.run_program(programs / program, name, fork, tmp_path)
        assert (done.stderr, done.stdout) == ("", "passed\n"), name
