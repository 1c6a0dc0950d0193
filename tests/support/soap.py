"""SOAP by hand, without wsgram's client. All that the service sends is checked against both sets of schemas."""

import copy
import functools
import queue
import threading
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.sax.saxutils import escape

import pytest
import requests
from lxml import etree

from tests.support.needs import ROOT, shared
from tests.support.service import eventually
from wsgram.wire.names import NAMESPACES, SIMPLE_DIALECT, XPATH_DIALECT, prefixed

XS = "http://www.w3.org/2001/XMLSchema"
DECLARATIONS = " ".join(f'xmlns:{prefix}="{namespace}"' for prefix, namespace in NAMESPACES.items())
_PROPERTY_REPLIES = ("wsrp:GetResourcePropertyResponse", "wsrp:GetMultipleResourcePropertiesResponse")


def name(node):
    return prefixed(node.tag)


def find(node, path):
    return node.find(path, NAMESPACES)


def text(node, path):
    return node.findtext(path, namespaces=NAMESPACES)


def qname_value(node):
    prefix, _, local = node.text.rpartition(":")
    return prefixed(f"{{{node.nsmap[prefix or None]}}}{local}")


def in_seconds(seconds):
    return datetime.now(UTC) + timedelta(seconds=seconds)


class _InMemory(etree.Resolver):
    def __init__(self, documents):
        self.documents = documents

    def resolve(self, url, public_id, context):
        return self.resolve_string(self.documents[url], context, base_url=url)


def _compile(schemas):
    """One schema for all. libxml2 reads one file a namespace, so each namespace gets a file that includes the rest."""
    parts, documents = defaultdict(list), {}
    for schema in schemas:
        if namespace := schema.get("targetNamespace"):
            parts[namespace].append(schema)
    places = {namespace: f"memory:{index}" for index, namespace in enumerate(parts)}
    for namespace, place in places.items():
        includes = ""
        for index, schema in enumerate(parts[namespace]):
            etree.strip_elements(schema, f"{{{XS}}}include")
            for node in schema.iter(f"{{{XS}}}import"):
                node.set("schemaLocation", places[node.get("namespace")])
            documents[f"{place}.{index}"] = etree.tostring(schema)
            includes += f'<include schemaLocation="{place}.{index}"/>'
        documents[place] = f'<schema xmlns="{XS}" targetNamespace="{namespace}">{includes}</schema>'
    parser = etree.XMLParser()
    parser.resolvers.add(_InMemory(documents))
    imports = "".join(f'<import namespace="{key}" schemaLocation="{place}"/>' for key, place in places.items())
    return etree.XMLSchema(etree.fromstring(f'<schema xmlns="{XS}">{imports}</schema>', parser))


@functools.cache
def our_schema():
    return _compile(etree.parse(path).getroot() for path in sorted((ROOT / "schemas").rglob("*.xsd")))


@functools.cache
def original_schema():
    paths = sorted(path for path in shared("gt4/schemas").rglob("*") if path.suffix in (".xsd", ".wsdl"))
    schemas = [schema for path in paths for schema in etree.parse(path).iter(f"{{{XS}}}schema")]
    for schema in schemas:
        # GT4.0's property documents require these two, although a job mostly has neither.
        for node in schema.iterfind(f"{{{XS}}}complexType/{{{XS}}}sequence/{{{XS}}}element[@ref]"):
            if node.get("ref").endswith((":fault", ":RegistrantData")):
                node.set("minOccurs", "0")
    return _compile(schemas)


def validate(node):
    """Against our schemas, and without wsgram's additions against the originals."""
    our_schema().assertValid(node)
    if name(node) in _PROPERTY_REPLIES:
        for value in node:  # the wildcard alone would let a misspelt property through
            our_schema().assertValid(value)
    for extension in node.iterfind(".//desc:extensions/wg:*", NAMESPACES):  # the wildcard skips them
        our_schema().assertValid(extension)
    if name(node).startswith(("wg:", "term:")):
        return
    node = etree.fromstring(etree.tostring(node))
    if name(node) == "wsrp:QueryResourcePropertiesResponse":
        if not len(node):  # the original has no way to say that nothing matched
            return
        additions = node.findall("*/wg:*", NAMESPACES)
        additions += node.findall("job:managedJobFactoryResourceProperties/wsrl:CurrentTime", NAMESPACES)
    else:
        additions = node.findall("wg:*", NAMESPACES)
    # GT4.0's schema forbids these, yet its users wrote them and its client sends them.
    additions += node.findall(".//desc:extensions/{}*", NAMESPACES)
    for addition in additions:
        addition.getparent().remove(addition)
    original_schema().assertValid(node)


class Fault(Exception):
    def __init__(self, node):
        super().__init__(node.findtext("faultstring"))
        self.code = qname_value(node.find("faultcode"))
        (detail,) = node.find("detail")
        validate(detail)
        self.detail = name(detail)


def refused(detail, match=None):
    """Expects the fault whose detail is the element `detail`."""
    return pytest.raises(Fault, match=match, check=lambda fault: fault.detail == detail)


def envelope(body, headers=""):
    parts = f"<soapenv:Header>{headers}</soapenv:Header><soapenv:Body>{body}</soapenv:Body>"
    return f"<soapenv:Envelope {DECLARATIONS}>{parts}</soapenv:Envelope>".encode()


def body_of(message):
    """The checked body of an envelope. A fault is raised."""
    (body,) = find(etree.fromstring(message), "soapenv:Body")
    if name(body) == "soapenv:Fault":
        raise Fault(body)
    validate(body)
    return body


def direct_session():
    session = requests.Session()
    session.trust_env = False
    return session


def post(url, data, **headers):
    with direct_session() as session:
        return session.post(url, data, headers={"Content-Type": "text/xml; charset=utf-8", **headers}, timeout=60)


def description(*words, hold=None, more="", tag="job"):
    """`more` is elements that come after the arguments."""
    held = f"<types:holdState>{hold}</types:holdState>" if hold else ""
    program = f"<desc:executable>{escape(words[0])}</desc:executable>" if words else ""
    arguments = "".join(f"<desc:argument>{escape(str(word))}</desc:argument>" for word in words[1:])
    return f"<desc:{tag}>{held}{program}{arguments}{more}</desc:{tag}>"


def topic(tag, value, dialect=SIMPLE_DIALECT):
    return f'<wsnt:{tag} Dialect="{dialect}">{value}</wsnt:{tag}>'


@dataclass(frozen=True)
class Resource:
    address: str
    headers: str = ""

    @classmethod
    def at(cls, reference):
        properties = reference.findall("wsa:ReferenceProperties/*", NAMESPACES)
        headers = "".join(etree.tostring(copy.deepcopy(node), encoding=str) for node in properties)
        return cls(text(reference, "wsa:Address"), headers)

    @classmethod
    def named(cls, address, key, header="job:ResourceID"):
        return cls(address, f"<{header}>{key}</{header}>")

    @property
    def key(self):
        return etree.fromstring(f"<headers {DECLARATIONS}>{self.headers}</headers>")[0].text

    def call(self, body):
        reply = post(self.address, envelope(body, self.headers))
        assert reply.headers["Content-Type"].startswith("text/xml")
        assert (reply.status_code == 200) != (b":Fault>" in reply.content)
        return body_of(reply.content)

    def get(self, prop):
        return list(self.call(f"<wsrp:GetResourceProperty>{prop}</wsrp:GetResourceProperty>"))

    def get_many(self, *props):
        asked = "".join(f"<wsrp:ResourceProperty>{prop}</wsrp:ResourceProperty>" for prop in props)
        return list(self.call(f"<wsrp:GetMultipleResourceProperties>{asked}</wsrp:GetMultipleResourceProperties>"))

    def __getitem__(self, prop):
        (value,) = self.get(prop)
        return value.text

    def query(self, xpath, dialect=XPATH_DIALECT, declarations=""):
        query = f'<wsrp:QueryExpression Dialect="{dialect}" {declarations}>{escape(xpath)}</wsrp:QueryExpression>'
        return list(self.call(f"<wsrp:QueryResourceProperties>{query}</wsrp:QueryResourceProperties>"))

    def destroy(self):
        return self.call("<wsrl:Destroy/>")

    def expire_at(self, when):
        value = f">{when.isoformat()}" if when else ' xsi:nil="true">'
        requested = f"<wsrl:RequestedTerminationTime{value}</wsrl:RequestedTerminationTime>"
        return self.call(f"<wsrl:SetTerminationTime>{requested}</wsrl:SetTerminationTime>")

    def gone(self):
        try:
            self.get("wsrl:CurrentTime")
        except Fault as fault:
            return fault.detail == "wsrp:ResourceUnknownFault"
        return False

    def create(self, job, options=""):
        return self.call(f"<job:createManagedJob>{options}{job}</job:createManagedJob>")

    def submit(self, job, options=""):
        return Resource.at(find(self.create(job, options), "job:managedJobEndpoint"))

    def release(self):
        return self.call("<job:release/>")

    def register(self, data64, rank=-1):
        fields = f"<rdv:data>{data64}</rdv:data><rdv:rank>{rank}</rdv:rank>"
        return int(text(self.call(f"<rdv:registerInput>{fields}</rdv:registerInput>"), "rdv:rank"))

    def subscribe(self, request):
        return Resource.at(find(self.call(request), "wsnt:SubscriptionReference"))

    def current_message(self, *topic_and_dialect):
        return self.call(f"<wsnt:GetCurrentMessage>{topic('Topic', *topic_and_dialect)}</wsnt:GetCurrentMessage>")[0]

    def reaches(self, state, holding=False):
        """Waits for the state, and fails at once if the job ends in another."""

        def arrived():
            now, held, *fault = self.get_many("types:state", "types:holding", "faults:fault")
            assert now.text == state or now.text not in ("Done", "Failed"), [*map(etree.tostring, [now, *fault])]
            return (now.text, held.text == "true") == (state, holding)

        eventually(arrived)
        return self


class Consumer(ThreadingHTTPServer):
    """A listener for notifications on loopback, which answers as the GT4.0 client's does."""

    def __init__(self, linger=0):
        """It closes each connection unannounced, `linger` seconds after its one answer."""
        self.linger = linger
        super().__init__(("127.0.0.1", 0), _Listener)
        self.address = f"http://127.0.0.1:{self.server_port}/wsrf/services/NotificationConsumerService"
        self.key = str(uuid.uuid4())
        self.received = queue.Queue()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def subscription(self, value="types:state", dialect=SIMPLE_DIALECT, more=""):
        key = f"<core:NotificationConsumerKey>{self.key}</core:NotificationConsumerKey>"
        address = f"<wsa:Address>{self.address}</wsa:Address><wsa:ReferenceProperties>{key}</wsa:ReferenceProperties>"
        reference = f"<wsnt:ConsumerReference>{address}</wsnt:ConsumerReference>"
        return f"<wsnt:Subscribe>{reference}{topic('TopicExpression', value, dialect)}{more}</wsnt:Subscribe>"

    def next(self):
        """The next envelope, checked."""
        return body_of(self.received.get(timeout=30)).getroottree().getroot()

    def until(self, state):
        """The envelopes up to the first with `state`, or with a final one."""
        seen = [self.next()]
        while text(seen[-1], ".//types:state") not in (state, "Done", "Failed"):
            seen.append(self.next())
        return seen


class _Listener(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.put(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()
        time.sleep(self.server.linger)

    def log_message(self, *_):
        """Tests print nothing."""


def states(envelopes):
    """Such as ["Active", "CleanUp held", "Done"]."""
    held = {"true": " held", "false": ""}
    return [text(each, ".//types:state") + held[text(each, ".//types:holding")] for each in envelopes]
