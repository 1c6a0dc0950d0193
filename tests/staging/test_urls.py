"""What is known to be wrong with a job's staging before it runs."""

import os
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from wsgram.model.description import JobDescription
from wsgram.model.endpoint import Endpoint
from wsgram.model.faults import FaultKind
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer, TransferOptions
from wsgram.model.urls import parse, shown
from wsgram_service.jobs.flaws import flaw as check


def stage_out(destination, source="file:///results", **options):
    return JobDescription("x", stage_out=Staging((Transfer(source, destination),), **options))


@pytest.mark.parametrize(
    ("url", "path", "folder"),
    [
        ("\n file:////home/a user//x ", "/home/a user/x", False),
        ("FILE:/a/./b/", "/a/b", True),
        ("file://localhost/50%/a%20b?c#d", "/50%/a b?c#d", False),
        ("gsiftp://host:2811//home/a user/x?y", "/home/a user/x?y", False),
        ("https://host//a b/%2F/50%/ü/", "/a%20b/%2F/50%25/%C3%BC/", True),
        ("https://host/get/?id=1", "/get/", False),
    ],
)
def test_paths(url, path, folder):
    assert (parse(url).path, parse(url).folder) == (path, folder)


@given(st.binary(min_size=1).filter(lambda name: not set(name) & set(b"/\0") and name != b"."))
def test_any_name_can_be_written(name):
    assert os.fsencode(parse(f"file:///a/{quote(name)}").name) == name


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("file://host/x", "takes no host"),
        ("/tmp/x", "write a path as file:///PATH"),
        ("file:x", "needs an absolute path"),
        ("file:///a%00", "%00"),
        ("ftp://host/x", "ftp: is not offered"),
        ("http:///x", "needs a valid host"),
        ("http://host:port/x", "host or port"),
        ("http://[::1/x", "host or port"),
        ("http://host/a\r\nb", "control character"),
        ("gsiftp://host/a%0D%0Ab", "control character"),
    ],
)
def test_malformed(url, cause):
    fault = check(stage_out(url))
    assert (fault.kind, fault.attribute) == (FaultKind.SERVICE_LEVEL_AGREEMENT, "fileStageOut")
    assert "<destinationUrl> is malformed" in fault.description
    assert cause in fault.description


@given(
    st.sampled_from(["", "file:", "file:///", "http://", "https://h/", "gsiftp://", "gsiftp://h/"]),
    st.text(st.characters() | st.sampled_from("/:@?#%[].\n\udc80\ud800\uffff")),
)
def test_any_text_gives_no_fault_or_one_that_xml_can_carry(start, rest):
    if fault := check(stage_out(start + rest, start + rest)):
        assert etree.Element("fault", text=fault.description).get("text").isprintable()


@pytest.mark.parametrize(
    "url",
    ["https://me:s3cret@h/a", "https://h/a?sig=s3cret", "https://me:s3/cret@h/a", "me:s3cret@h/a", "x://s3cret@h"],
)
def test_secrets_are_not_shown(url):
    assert "s3" not in shown(url)
    assert "cret" not in shown(url)
    assert "h" in shown(url).removeprefix("https")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"concurrency": -1}, "concurrency"),
        ({"options": TransferOptions(parallel_streams=-1)}, "parallelStreams"),
        ({"options": TransferOptions(binary=False)}, "binary"),
        ({"options": TransferOptions(user_name="me")}, "userName"),
        ({"options": TransferOptions(destination_subject_name="/CN=h")}, "destinationSubjectName"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_named(options, name):
    assert f"<{name}>" in check(stage_out("https://h/x", **options)).description


def test_what_cannot_work_is_a_staging_fault():
    assert check(stage_out("gsiftp://h/x", credential=Endpoint("https://h", "key"))) is None
    assert check(stage_out("gsiftp://h/x")).kind is FaultKind.STAGING
    assert "cannot list a folder" in check(stage_out("file:///x/", "http://h/folder/")).description
    assert "has no name" in check(stage_out("file:///x/", "http://h/..%2Fa")).description


@pytest.mark.parametrize("url", ["file:///", "file:////./", "file:///a/..", "http://h", "gsiftp://h/", "gsiftp://h/~/"])
def test_a_root_is_never_deleted(url):
    job = JobDescription("x", clean_up=CleanUp((Deletion(url),), credential=Endpoint("https://h", "key")))
    assert "never deleted" in check(job).description
