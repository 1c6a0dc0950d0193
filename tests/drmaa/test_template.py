"""Attributes, as far as they can be judged without a service."""

import time
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgram.drmaa import INDEX, DrmaaError, ErrorCode, JobTemplate, times, translation
from wsgram.drmaa.template import ATTRIBUTES
from wsgram.model import variables
from wsgram.model.description import IndexRange
from wsgram.model.staging import Transfer

FORMAT, VALUE = ErrorCode.INVALID_ATTRIBUTE_FORMAT, ErrorCode.INVALID_ATTRIBUTE_VALUE


def described(template, indices=None, manager="Slurm"):
    return translation.plan(template, indices, manager, "service.example.org").description


@pytest.fixture
def in_new_york(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2002/09/03 16:47:27 -07:00", "2002-09-03T23:47:27Z"),
        ("13:00", "2030-01-31T18:00Z"),
        ("12:00", "2030-01-31T17:00Z"),
        ("11:59:59", "2030-02-01T16:59:59Z"),
        (" 3:00 +14:00 ", "2030-02-01T13:00Z"),
        ("23:00 -00:30", "2030-01-31T23:30Z"),
        ("30 00:00", "2030-03-30T04:00Z"),  # February has no 30th, and by then it is summer time
        ("31 23:59:60", "2030-02-01T05:00Z"),
        ("01/15 00:00", "2031-01-15T05:00Z"),
        ("02/29 00:00", "2032-02-29T05:00Z"),
        ("30/07/04 09:00", "2030-07-04T13:00Z"),
        ("29/07/04 09:00 +00:00", "2129-07-04T09:00Z"),
    ],
)
def test_a_partial_date_is_the_next_such_moment(text, meant, in_new_york):
    assert times.next_occurrence(text, datetime(2030, 1, 31, 17, 0, 0, 5, UTC)) == datetime.fromisoformat(meant)


@given(st.floats(10**9, 10**10).map(lambda seconds: datetime.fromtimestamp(seconds, UTC)), st.integers(0, 86399))
def test_a_moment_within_a_day_reads_the_same_in_every_form(now, ahead):
    meant = now.replace(microsecond=0) + timedelta(seconds=ahead)
    for date in ("", "%d ", "%m/%d ", "%y/%m/%d ", "%Y/%m/%d "):
        assert times.next_occurrence(meant.strftime(f"{date}%H:%M:%S +00:00"), now) == meant


@pytest.mark.parametrize("text", ["2:30:0", "1:90:0", "150:0", " 9000 "])
def test_lengths_of_time(text):
    assert times.length(text) == 9000


@pytest.mark.parametrize(
    ("name", "value", "code", "said"),
    [
        ("drmaa_start_time", "noon", FORMAT, "hh:mm"),
        ("drmaa_start_time", "24:00", VALUE, "no such time"),
        ("drmaa_deadline_time", "02/30 10:00", VALUE, "no such time"),
        ("drmaa_wct_hlimit", "-1", FORMAT, "[[h:]m:]s"),
        ("drmaa_js_state", "hold", VALUE, "drmaa_hold or drmaa_active"),
        ("drmaa_transfer_files", "iox", VALUE, "letters"),
        ("drmaa_v_env", ["PATH"], FORMAT, "NAME=VALUE"),
        ("drmaa_v_email", ["a@example.org\r\nBcc: b@example.org"], FORMAT, "one plain address"),
        ("drmaa_v_email", ["-oQ/tmp"], FORMAT, "one plain address"),
        ("drmaa_native_specification", "-N 'open", FORMAT, "quotation"),
        ("drmaa_native_specification", "--wsgram-cuont=2", VALUE, 'did you mean "--wsgram-count"'),
        ("drmaa_native_specification", "--wsgram-count two", VALUE, "--wsgram-count that must be a positive"),
        ("drmaa_native_specification", "--wsgram-count", FORMAT, "needs a value"),
        ("drmaa_job_nam", "x", ErrorCode.INVALID_ARGUMENT, 'did you mean "drmaa_job_name"'),
        ("drmaa_v_argv", "x", ErrorCode.INVALID_ARGUMENT, "vector"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value, code, said):
    with pytest.raises(DrmaaError) as caught:
        JobTemplate.from_attributes({name: value})
    assert caught.value.code is code
    assert name in str(caught.value)
    assert said in str(caught.value)


@given(st.sampled_from(list(ATTRIBUTES)), st.text() | st.from_regex(r"[0-9/: +-]{0,25}", fullmatch=True))
def test_any_text_is_taken_or_refused_with_a_code(name, text):
    attributes = {"drmaa_remote_command": "x", name: [text] if ATTRIBUTES[name].vector else text}
    try:
        assert described(JobTemplate.from_attributes(attributes)).executable
    except DrmaaError as error:
        assert error.code in (FORMAT, VALUE)


@given(st.lists(st.sampled_from(["$", "{", "}", "${GLOBUS_USER_HOME}", "${HOME}", "a", "\udcff", INDEX])).map("".join))
def test_a_programs_text_stays_text(text):
    template = JobTemplate("x", [text], environment={"A": text})
    try:
        job = variables.resolved(
            described(template, IndexRange(7, 7)), {"GLOBUS_ARRAY_INDEX": "7", "GLOBUS_USER_HOME": "/"}
        )
    except DrmaaError:
        assert f"${INDEX}" in text
    else:
        assert job.arguments[0] == job.variables["A"] == text.replace(INDEX, "7")


@pytest.mark.parametrize(
    "fields",
    [
        {"wct_slimit": 9, "wct_hlimit": 8},
        {"duration_slimit": 9, "duration_hlimit": 8},
        {"start_time": "2040/01/02 00:00", "deadline_time": datetime(2040, 1, 1, tzinfo=UTC)},
    ],
)
def test_values_that_conflict(fields):
    with pytest.raises(DrmaaError) as caught:
        described(JobTemplate("x", **fields))
    assert caught.value.code is ErrorCode.CONFLICTING_ATTRIBUTE_VALUES


def test_a_native_specification_is_shared_out():
    job = described(JobTemplate("x", native_specification="-p short -b y --wsgram-memory 2G --comment='a b' -b now"))
    assert (job.max_memory_mb, job.native) == (2048, ("-p", "short", "--comment=a b", "-b", "now"))


def test_a_file_on_a_third_host_travels_by_gridftp():
    paths = {"input_path": f"Store:$drmaa_hd_ph$/a b%.{INDEX}", "output_path": "service.example.org:/out"}
    job = described(JobTemplate("x", transfer_files="io", error_path="store:/err", **paths), IndexRange(1, 2))
    source = "gsiftp://store/~/a%20b%25.${GLOBUS_ARRAY_INDEX}"
    assert job.stage_in.transfers == (Transfer(source, f"file://{job.stdin}"),)
    assert (job.stdout, job.stderr, job.stage_out) == ("/out", "/err", None)
