from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgram.model import errors
from wsgram.model.endpoint import Endpoint
from wsgram.model.faults import Cause, FaultKind, JobFault
from wsgram.model.states import State
from wsgram.model.status import Change, JobStatus, Usage
from wsgram.wire import dom
from wsgram.wire.endpoints import read_endpoint, write_endpoint
from wsgram.wire.faults import raise_soap_fault, write_soap_fault
from wsgram.wire.markup import carries, document, element
from wsgram.wire.status import read_status, write_status

any_text = st.text(st.characters(exclude_categories=()))
xml_text = any_text.filter(carries)
times = st.datetimes(datetime(1971, 1, 1), datetime(2200, 1, 1), timezones=st.just(UTC))  # noqa: DTZ001


def reread(markup):
    return dom.parse(document(markup))


@given(any_text)
def test_any_text_stays_text(text):
    node = reread(element("wg:a", text, attributes={"b": text}))
    assert len(node) == 0
    assert node.keys() == ["b"]
    if carries(text):
        assert (node.text or "", node.get("b")) == (text, text)


@given(
    st.builds(
        JobStatus,
        id=st.just("id"),
        endpoint=st.just(Endpoint("https://host/a", "id")),
        version=st.integers(1, 2**40),
        manager=xml_text,
        created=times,
        name=st.none() | xml_text,
        reason=st.none() | xml_text,
        exit_code=st.none() | st.integers(0, 255),
        index=st.none() | st.integers(0, 9),
        holding=st.booleans(),
        usage=st.none() | st.builds(Usage, st.floats(0, 1e9), hosts=st.just(("a", "b"))),
        timeline=st.lists(st.builds(Change, times, holding=st.booleans())).map(tuple),
        fault=st.none()
        | st.builds(
            JobFault, st.sampled_from(FaultKind), xml_text, st.sampled_from(Cause), st.integers(1, 64), timestamp=times
        ),
        state=st.sampled_from(State),
    )
)
def test_a_status_comes_back_whole(status):
    assert read_status(reread(write_status(status))) == status


@pytest.mark.parametrize("kind", [errors.ServiceFault, *errors.ServiceFault.__subclasses__()])
def test_each_fault_comes_back_as_its_class(kind):
    with pytest.raises(errors.ServiceFault, match="a <reason>") as caught:
        raise_soap_fault(reread(write_soap_fault(kind("a <reason>"))))
    assert type(caught.value) is kind


def test_a_foreign_reference_keeps_the_prefix_that_its_value_needs():
    source = b'<e xmlns:p="urn:p"><Address>http://a/</Address><ReferenceParameters><k>p:x</k></ReferenceParameters></e>'
    again = reread(write_endpoint("wg:e", read_endpoint(dom.parse(source), opaque=True)))
    assert dom.qname(again[1][0]) == "{urn:p}x"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("doctype", ["<!DOCTYPE a>", '<!DOCTYPE a [<!ENTITY e "x">]>', '<!DOCTYPE a SYSTEM "a.dtd">'])
def test_a_doctype_is_refused(doctype, encoding):
    with pytest.raises(errors.ProtocolError, match="DOCTYPE"):
        dom.parse(f"{doctype}<a/>".encode(encoding))
