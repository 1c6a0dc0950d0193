import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wsgram
from tests.support.service import BIN
from wsgram import JobDescription, MultiJobDescription
from wsgram.rendezvous import framed, unframed

EXAMPLE = Path(__file__).parents[2] / "examples/rendezvous"


def test_gt4_s_own_example():
    assert unframed(b"2 2 3 red5 green1 4 blue", 2) == [[b"red", b"green"], [b"blue"]]


@given(st.lists(st.lists(st.binary() | st.sampled_from([b"1 ", b"12"]))))
def test_framing_round_trip(jobs):
    joined = b"".join(b"%d %s" % (len(job), b"".join(map(framed, job))) for job in jobs)
    assert unframed(b"%d %s" % (len(jobs), joined), 2) == jobs


@pytest.mark.parametrize("joined", [b"", b"1 red", b"1 4 red", b"1 2 red", b"999999999999 1 a"])
def test_bad_framing(joined):
    with pytest.raises(wsgram.ProtocolError):
        unframed(joined, 1)


def test_both_levels(client):
    script = f'echo "$GLOBUS_GRAM_SUBJOB_RANK $WSGRAM_RANK" | {BIN}/wsgram rendezvous --timeout 90 --json -'
    multi = MultiJobDescription([JobDescription(count=2), JobDescription()], JobDescription("sh", ["-c", script]))
    job = client.submit(multi)
    assert job.wait(100).succeeded, [part.output("stderr") for part in job.sub_jobs()]
    lines = b"".join(part.output() for part in job.sub_jobs()).splitlines()
    assert list(map(json.loads, lines)) == [[["0 0", "0 1"], ["1 0"]]] * 3


def test_a_second_call_and_a_timeout(client):
    meet = f"{BIN}/wsgram rendezvous"
    again = client.submit(JobDescription("sh", ["-c", f"{meet} -- -a; {meet} -- -a; {meet} b"]))
    alone = client.submit(JobDescription("sh", ["-c", f"[ $WSGRAM_RANK = 1 ] || {meet} --timeout .1 a"], count=2))
    assert (again.wait(100).exit_code, again.output()) == (125, b"-a\n-a\n")
    assert b"other data" in again.output("stderr")
    assert alone.wait(100).exit_code == 124


def test_outside_a_job(service):
    result = service.run("rendezvous", "x")
    assert result.returncode == 125
    assert "only inside a wsgram job" in result.stderr


def test_the_example(service):
    result = service.run("run", "-f", "pair.xml", "-d", EXAMPLE, "-e", "PATH", cwd=EXAMPLE)
    assert result.stdout == "sub-job 0 got: greetings from sub-job 1\nsub-job 1 got: greetings from sub-job 0\n"
    assert result.returncode == 0
