import pytest

from tests.support.descriptions import read, refusal
from wsgram import formats
from wsgram.model.description import JobDescription
from wsgram.model.errors import DescriptionError

JOB = "<job><executable>a</executable>\n<extensions><wsgram><umask>{}</umask></wsgram></extensions></job>"


@pytest.mark.parametrize(("text", "mask"), [("077", 0o77), (" 0027 ", 0o27), ("0", 0), ("777", 0o777), ("", None)])
def test_it_is_read_as_octal(text, mask):
    assert read(JOB.format(text)).umask == mask


@pytest.mark.parametrize("text", ["1000", "088", "-1", "u=rwx", "0o77"])
def test_other_text_is_refused_with_its_line(text):
    assert refusal(JOB.format(text)).startswith("line 2: <umask> must be an octal number from 0 to 0777")


@pytest.mark.parametrize("mask", [-1, 0o1000, "077", True])
def test_other_values_are_not_written(mask):
    with pytest.raises(DescriptionError, match="<umask> must be a number from 0 to 0o777"):
        formats.write(JobDescription("a", umask=mask), "gram")


@pytest.mark.parametrize(("mask", "text"), [(0, b">000<"), (0o77, b">077<")])
def test_gram_xml_carries_it_and_the_others_name_the_loss(mask, text):
    job = JobDescription("a", umask=mask)
    assert text in formats.write(job, "gram").data
    assert [formats.write(job, name).lost for name in ("sss", "jsdl", "rsl")] == [("umask",)] * 3
