import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgram import JobDescription
from wsgram.model import variables
from wsgram.model.plain import from_plain, to_plain

VALUES = {"GLOBUS_USER_HOME": "/home/u", "DATA": "${GLOBUS_USER_HOME}/data", "LOOP": "${LOOP}"}


def resolve(text, strict):
    return variables.resolved(JobDescription("x", [text], strict_variables=strict), VALUES).arguments[0]


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("${DATA}/a", "/home/u/data/a"),
        ("$${DATA}", "${DATA}"),
        ("$$ $X $(X) ${open", "$$ $X $(X) ${open"),
        ("} ${GLOBUS_USER_HOME}$", "} /home/u$"),
    ],
)
def test_gram_xml(text, result):
    assert resolve(text, strict=True) == result


@pytest.mark.parametrize("name", ["HOME", "LOOP"])
def test_an_unknown_or_endless_variable_is_named(name):
    with pytest.raises(variables.UnknownVariableError, match=f"<argument>.*{name}"):
        resolve(f"${{{name}}}", strict=True)


@given(
    st.lists(st.sampled_from(["$", "{", "}", "${", "HOME", "GLOBUS_", "${GLOBUS_USER_HOME}", "\udcff"])).map("".join)
)
def test_literal_text_reaches_the_job_as_it_is(text):
    assert resolve(variables.literal(text), strict=False) == text


def test_a_field_from_a_newer_version_is_refused_and_not_dropped():
    with pytest.raises(ValueError, match="future"):
        from_plain(JobDescription, {**to_plain(JobDescription("x")), "future": 1})
