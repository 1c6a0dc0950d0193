"""docs/protocol.md: its example runs, and it leaves out nothing that the service has."""

import re
import subprocess
import sys

from lxml import etree

from tests.support.needs import ROOT
from tests.support.soap import name
from wsgram.model.errors import ServiceFault
from wsgram.model.faults import FaultKind
from wsgram.wire.names import NAMESPACES

PAGE = (ROOT / "docs/protocol.md").read_text()
MENTIONED = set(re.findall(r"`([^`\s]+)`", PAGE))


def test_the_example_runs(service):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    words = [sys.executable, "-c", example, service.url, service.ca, service.credential]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("['Done', 3]\n", "")


def test_every_operation_and_fault_is_there():
    files = (ROOT / "wsdl/port-types").iterdir()
    operations = {node.get("name") for path in files for node in etree.parse(path).iter("{*}operation")}
    faults = {kind.__name__ for kind in ServiceFault.__subclasses__()}
    never_sent = {"PauseFailedFault", "ResumeFailedFault"}
    assert (operations | faults | set(FaultKind)) - MENTIONED == never_sent


def test_every_property_and_its_namespace_is_there(factory, held, held_multi, consumer):
    resources = (factory, held, held_multi, held.subscribe(consumer.subscription()))
    properties = {name(node) for resource in resources for node in resource.query("/*/*")}
    assert "types:state" in properties
    assert properties <= MENTIONED
    listed = dict(re.findall(r"^\| `(\w+)` \| `((?:http|urn):\S+)` \|$", PAGE, re.MULTILINE))
    assert listed.items() <= NAMESPACES.items()
    assert {each.partition(":")[0] for each in properties} <= listed.keys()
