"""Headers, handles and envelopes as other toolkits send them, and what a web page could send."""

import uuid

import pytest
from lxml import etree

from tests.support.soap import Fault, Resource, body_of, description, envelope, find, post, refused, text
from wsgram.wire.names import NAMESPACES, action

GET_STATE = "<wsrp:GetResourceProperty>types:state</wsrp:GetResourceProperty>"
VERSIONS = ["wsa", "wsa04", "wsa05"]


def addressing(prefix, to, operation, message_id, attributes=""):
    fields = {"MessageID": message_id, "To": to, "Action": action(operation)}
    return "".join(f"<{prefix}:{tag} {attributes}>{value}</{prefix}:{tag}>" for tag, value in fields.items())


@pytest.mark.parametrize("prefix", VERSIONS)
@pytest.mark.parametrize("known", [True, False], ids=["reply", "fault"])
def test_each_version_is_answered_in_kind(held, prefix, known):
    headers = addressing(prefix, held.address, "wsrp:GetResourceProperty", "urn:a&amp;b", 'soapenv:mustUnderstand="1"')
    key = f'<job:ResourceID wsa05:IsReferenceParameter="true">{held.key if known else uuid.uuid4()}</job:ResourceID>'
    reply = post(held.address, envelope(GET_STATE, headers + key))
    header = find(etree.fromstring(reply.content), "soapenv:Header")
    assert reply.status_code == (200 if known else 500)
    assert {etree.QName(node).namespace for node in header} == {NAMESPACES[prefix]}
    assert text(header, f"{prefix}:RelatesTo") == "urn:a&b"
    ending = "/GetResourcePropertyResponse" if known else "/fault"
    assert text(header, f"{prefix}:Action").endswith(ending)


@pytest.mark.parametrize(("prefix", "holder"), [("wsa04", "ReferenceProperties"), ("wsa05", "ReferenceParameters")])
def test_a_consumer_can_be_named_in_a_later_version(held, consumer, prefix, holder):
    held.subscribe(consumer.subscription().replace("wsa:", f"{prefix}:").replace("ReferenceProperties", holder))
    held.release()
    assert text(consumer.next(), "soapenv:Header/core:NotificationConsumerKey") == consumer.key


def test_repeated_headers_are_accepted(held):
    headers = "".join(addressing(prefix, held.address, "wsrp:GetResourceProperty", "urn:1") for prefix in VERSIONS)
    assert Resource(held.address, (headers + held.headers) * 2)["types:state"] == "Pending"


def test_headers_that_name_two_jobs_are_refused(held, held_multi):
    with refused("wsbf:BaseFault", "ResourceID"):
        Resource(held.address, held.headers + held_multi.headers).destroy()
    assert not held.gone()
    assert not held_multi.gone()


def test_an_unknown_header_is_refused_only_if_it_must_be_understood(held):
    def call(attributes):
        key = f'<job:ResourceID soapenv:mustUnderstand="1">{held.key}</job:ResourceID>'
        return Resource(held.address, f'{key}<x:Ticket xmlns:x="urn:example" {attributes}/>')["types:state"]

    assert call("") == call('soapenv:mustUnderstand="0"') == "Pending"
    assert call('soapenv:mustUnderstand="1" soapenv:actor="urn:example:another"') == "Pending"
    reply = post(held.address, envelope(GET_STATE, f'{held.headers}<wsse:Security soapenv:mustUnderstand="1"/>'))
    fault = find(etree.fromstring(reply.content), "soapenv:Body/soapenv:Fault")
    assert fault.findtext("faultcode").endswith(":MustUnderstand")
    assert "Security" in fault.findtext("faultstring")


def test_a_handle_stands_for_the_header(plain, held, consumer):
    subscription = held.subscribe(consumer.subscription())
    assert Resource(f"{held.address}?{held.key}")["types:state"] == "Pending"
    assert Resource(f"{subscription.address}?{subscription.key}")["wg:paused"] == "false"
    assert Resource(f"{plain.url}?Multi")["job:localResourceManager"] == "Multi"


def test_the_general_job_service_knows_both_kinds(plain, held, held_multi):
    for job in (held, held_multi):
        assert Resource(f"{plain.origin}/wsrf/services/ManagedJobService", job.headers)["types:state"] == "Pending"


def test_a_job_request_without_a_key_says_what_is_missing(held):
    with pytest.raises(Fault, match="ResourceID"):
        Resource(held.address).get("types:state")


def test_an_operation_of_another_service_is_refused_by_name(factory, held):
    with refused("wsbf:BaseFault", "release"):
        factory.release()
    with refused("wsbf:BaseFault", "createManagedJob"):
        held.create(description("/bin/true"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_envelope_as_an_editor_saves_it(held, encoding):
    message = envelope(f"\r\n<!-- read it -->\r\n{GET_STATE}\r\n", f"\r\n<!-- which -->{held.headers}\r\n").decode()
    reply = post(held.address, message.encode(encoding), **{"Content-Type": "text/xml"})
    assert body_of(reply.content)[0].text == "Pending"


@pytest.mark.parametrize("data", [b"", b"<job/>", envelope(GET_STATE)[:-9], envelope(""), envelope(GET_STATE * 2)])
def test_what_is_no_request_gets_a_client_fault(held, data):
    with pytest.raises(Fault, check=lambda fault: fault.code.startswith("soapenv:Client")):
        body_of(post(held.address, data).content)


@pytest.mark.parametrize(
    "header", [{"Origin": "https://example.org"}, {"Origin": "null"}, {"Host": "example.org"}], ids=str
)
def test_without_security_a_web_page_cannot_start_a_job(plain, factory, header):
    job_id = f"<job:JobID>uuid:{uuid.uuid4()}</job:JobID>"
    request = f"<job:createManagedJob>{job_id}{description('/bin/false')}</job:createManagedJob>"
    assert post(plain.url, envelope(request), **header).status_code == 403
    # Had the first request made a job, the same JobID would return that one.
    assert factory.submit(description("/bin/true"), job_id).reaches("Done")["types:exitCode"] == "0"
