import os
import platform
import pwd
import re
from datetime import UTC, datetime

import pytest
from lxml import etree

from tests.support.needs import shared
from tests.support.soap import Resource, description, direct_session, name, qname_value, refused, text
from wsgram.version import __version__
from wsgram.wire.names import SIMPLE_DIALECT


def specified(section):
    """The properties that a section of the specification lists, spelt as they are there."""
    whole = shared("specs/ws-gram-4.0.txt").read_text().replace("\xa0", " ")
    part = re.split(r"\n\d\.", whole.partition(f"\n{section}. ")[2])[0]
    return sorted(set(re.findall(r"\{(\S+)\}(\w+)", part)))


def unset(resource, section):
    """Reads each property of the section, and names those that have no value."""
    properties = specified(section)
    assert len(properties) >= 14
    empty = set()
    for namespace, local in properties:
        values = resource.call(f'<wsrp:GetResourceProperty xmlns:p="{namespace}">p:{local}</wsrp:GetResourceProperty>')
        assert all(etree.QName(value).localname == local for value in values)
        if not len(values):
            empty.add(local)
    return empty


def test_every_specified_property_of_the_factory(factory):
    assert unset(factory, "2.3.1") == {"condorArchitecture", "condorOS"}


@pytest.mark.parametrize("section", ["2.3.2", "2.3.3"])
def test_every_specified_property_of_a_job(factory, section):
    streams = "<desc:stdout>out</desc:stdout><desc:stderr>err</desc:stderr>"
    job = factory.submit(description("/bin/true", more=streams)).reaches("Done")
    assert unset(job, section) - {"credentialPath"} == {"fault", "RegistrantData"}


def test_every_specified_property_of_a_multi_job(held_multi):
    assert unset(held_multi, "2.3.4") == {"fault", "RegistrantData"}


def test_the_factory_describes_this_host(plain, factory):
    assert factory["job:hostOSName"] == platform.system()
    assert factory["job:hostOSVersion"] == platform.release()
    assert factory["job:hostCPUType"] == platform.machine()
    assert os.path.isdir(factory["job:globusLocation"])
    assert [each.text for each in factory.get("wg:manager")] == ["Fork", "Multi"]
    assert int(factory["wg:maxJobLifetime"]) < 0
    assert int(factory["wg:jobTTLAfterProcessing"]) == 7 * 86400
    (about,) = factory.get("mds:ServiceMetaDataInfo")
    assert text(about, "mds:version") == f"wsgram {__version__}"
    assert datetime.fromisoformat(text(about, "mds:startTime")) < datetime.now(UTC)
    for endpoint in factory.get_many("job:delegationFactoryEndpoint", "job:stagingDelegationFactoryEndpoint"):
        assert text(endpoint, "wsa:Address") == f"{plain.origin}/wsrf/services/DelegationFactoryService"


@pytest.mark.parametrize(("key", "manager"), [("fork", "Fork"), (" FORK\n", "Fork"), ("multi", "Multi")])
def test_a_manager_is_named_in_any_letter_case(plain, key, manager):
    assert Resource.named(plain.url, key)["job:localResourceManager"] == manager


def test_the_values_of_a_job(plain, held):
    assert held["types:localUserId"] == pwd.getpwuid(os.geteuid()).pw_name
    assert held["types:userSubject"].startswith("/")
    assert held["wsnt:FixedTopicSet"] == "true"
    assert held["wsnt:TopicExpressionDialects"] == SIMPLE_DIALECT
    assert set(map(qname_value, held.get("wsnt:Topic"))) == {"types:state", "rdv:RendezvousCompleted"}
    assert abs(datetime.fromisoformat(held["wsrl:CurrentTime"]) - datetime.now(UTC)).total_seconds() < 60
    assert held.get("types:exitCode") == []
    held.release()
    assert held.reaches("Done")["types:exitCode"] == "3"
    (status,) = held.get("wg:status")
    assert (status.get("id"), status.get("state"), status.get("exitCode")) == (held.key, "Done", "3")


def test_the_description_comes_back_resolved_with_its_extensions(plain, factory):
    extension = '<x:note xmlns:x="urn:example" xmlns:y="urn:other" kind="y:plain"> a &amp; b </x:note>'
    more = f"<desc:extensions>{extension}</desc:extensions>"
    job = factory.submit(description("/bin/echo", "${GLOBUS_USER_HOME}/x", " <é> ", more=more))
    (agreement,) = job.reaches("Done").get("desc:serviceLevelAgreement")
    assert [node.text for node in agreement.iterfind(".//{*}argument")] == [f"{plain.home}/x", " <é> "]
    note = agreement.find(".//{urn:example}note")
    assert (note.text, note.get("kind"), note.nsmap["y"]) == (" a & b ", "y:plain", "urn:other")


def test_output_urls_can_be_fetched(factory):
    more = "<desc:stdout>url.out</desc:stdout><desc:stderr>url.err</desc:stderr>"
    job = factory.submit(description("/bin/sh", "-c", "echo one; echo two >&2", more=more)).reaches("Done")
    with direct_session() as session:
        assert [session.get(job[f"exec:{name}URL"]).text for name in ("stdout", "stderr")] == ["one\n", "two\n"]


def test_several_properties_come_in_the_order_asked(held):
    asked = ["types:holding", "faults:fault", "types:state", "rdv:Capacity", "types:holding"]
    assert list(map(name, held.get_many(*asked))) == [each for each in asked if each != "faults:fault"]


@pytest.mark.parametrize("prop", ["types:nothing", "job:state", "multi:subJobEndpoint", "undeclared:state", "a b", ""])
def test_an_unknown_property_is_refused(factory, held, prop):
    for resource in (factory, held):
        with refused("wsrp:InvalidResourcePropertyQNameFault"):
            resource.get(prop)
    with refused("wsrp:InvalidResourcePropertyQNameFault"):
        held.get_many("types:state", prop)


def test_whole_property_documents_are_valid(factory, held, held_multi):
    failed = factory.submit(description("/no/such/program")).reaches("Failed")
    assert [name(each.query("/*")[0]) for each in (factory, held, failed, held_multi)] == [
        "job:managedJobFactoryResourceProperties",
        "exec:managedExecutableJobResourceProperties",
        "exec:managedExecutableJobResourceProperties",
        "multi:managedMultiJobResourceProperties",
    ]


@pytest.mark.parametrize(
    ("xpath", "result"),
    [
        ("/*/types:state", [("types:state", "Pending")]),
        ("//*[local-name()='argument']", [("desc:argument", "-c"), ("desc:argument", "exit 3")]),
        ("//mine:holding", [("types:holding", "true")]),
        ("//types:state/text()", [("wg:value", "Pending")]),
        ("//wg:status/@manager", [("wg:value", "Fork")]),
        ("count(//desc:argument)", [("wg:value", "2")]),
        ("1 div 4", [("wg:value", "0.25")]),
        ("//types:state = 'Done'", [("wg:value", "false")]),
        ("concat('<', //types:state, '&')", [("wg:value", "<Pending&")]),
        ("//faults:fault", []),
    ],
)
def test_xpath(held, xpath, result):
    mine = 'xmlns:mine="http://www.globus.org/namespaces/2004/10/gram/job/types"'
    assert [(name(node), node.text) for node in held.query(xpath, declarations=mine)] == result


def test_a_selected_topic_keeps_its_prefix(held):
    assert "types:state" in map(qname_value, held.query("//wsnt:Topic"))


def test_bad_queries_get_their_faults(held):
    with refused("wsrp:UnknownQueryExpressionDialectFault"):
        held.query("/*", dialect="urn:example:sql")
    for xpath in ("//[", ""):
        with refused("wsrp:InvalidQueryExpressionFault"):
            held.query(xpath)
    with refused("wsrp:QueryEvaluationErrorFault"):
        held.query("count(1)")
    assert len(held.query("/*")) == 1
