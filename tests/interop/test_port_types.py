"""The service's spyne classes, held against `wsdl/` and its schemas."""

from functools import cache

import pytest
from lxml import etree
from zeep import Client, Settings, xsd

from tests.support.needs import ROOT
from wsgram.wire import names
from wsgram_service.soap.application import SERVICES
from wsgram_service.soap.messages import element_name, parts
from wsgram_service.soap.spyne_core import Boolean, ByteArray, DateTime, Double, Integer, Unicode, XmlData
from wsgram_service.soap.types import AnyContent, Coded

PLAIN_TYPES = {Unicode: xsd.String | xsd.AnyURI, Boolean: xsd.Boolean, Integer: xsd.Integer, Double: xsd.Double}
PLAIN_TYPES |= {DateTime: xsd.DateTime, ByteArray: xsd.Base64Binary}
OPERATIONS = [
    pytest.param(service, port_type, name, id=f"{service}-{name}")
    for service, (_, port_types) in SERVICES.items()
    for port_type in port_types
    for name in port_type.operations()
]


@cache
def declared(service):
    """The WSDL's port types of one service, by name."""
    wsdl = Client(str(ROOT / "wsdl" / f"{service}.wsdl"), settings=Settings(forbid_external=False)).wsdl
    port_types = (port.binding.port_type for port in wsdl.services[service].ports.values())
    return {etree.QName(each.name).localname: each for each in port_types}


def body(message):
    (part,) = message.parts.values()
    return part.element


def test_each_service_of_the_wsdl_is_served_but_the_subscriber_s_own():
    assert {path.stem for path in (ROOT / "wsdl").glob("*Service.wsdl")} == {*SERVICES, names.NOTIFICATION_CONSUMER}


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_has_the_port_types_and_operations_of_its_wsdl(service):
    ours = {port_type.__name__: set(port_type.operations()) for port_type in SERVICES[service][1]}
    assert ours == {name: set(port_type.operations) for name, port_type in declared(service).items()}


@pytest.mark.parametrize(("service", "port_type", "name"), OPERATIONS)
def test_an_operation_has_the_messages_and_faults_of_its_wsdl(service, port_type, name):
    method, theirs = port_type.operations()[name], declared(service)[port_type.__name__].operations[name]
    assert {fault.__name__.lower() for fault in method.faults} == {fault.lower() for fault in theirs.fault_messages}
    for message, element in (
        (method.in_message, body(theirs.input_message)),
        (method.out_message, body(theirs.output_message)),
    ):
        assert names.clark(element_name(message)) == element.qname.text
        ours = parts(message)
        if any(issubclass(kind, XmlData | AnyContent) for kind in ours.values()):
            continue  # `wire/` reads or writes the whole of it
        children = [child for _, child in element.type.elements if isinstance(child, xsd.Element)]
        assert list(ours) == [child.name for child in children]
        for kind, child in zip(ours.values(), children, strict=True):
            assert (kind.Attributes.max_occurs > 1) == child.accepts_multiple
            assert not kind.Attributes.min_occurs or child.min_occurs
            if message is method.out_message:
                assert (kind.Attributes.sub_ns or message.get_namespace()) == child.qname.namespace
            if not issubclass(kind, Coded):
                (wanted,) = [xs for plain, xs in PLAIN_TYPES.items() if issubclass(kind, plain)]
                assert isinstance(child.type, wanted), child.name
