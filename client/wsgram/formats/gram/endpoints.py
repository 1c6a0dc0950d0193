"""Endpoint references inside a description, where a slip must not pass unnoticed."""

from dataclasses import replace

from wsgram.formats.foreign import can_keep, kept
from wsgram.formats.report import Report, suggestion
from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import ProtocolError
from wsgram.wire import dom, endpoints
from wsgram.wire.dom import Element

_HOLDERS = ("ReferenceProperties", "ReferenceParameters")
_PARTS = ("Address", *_HOLDERS, "PortType", "ServiceName", "Metadata")


def read_endpoint(node: Element, report: Report) -> Endpoint | None:
    parts = dict(report.children(node, _PARTS))
    if not all(can_keep(parts[holder], report) for holder in _HOLDERS if holder in parts):
        return None
    try:
        endpoint = endpoints.read_endpoint(node)
    except ProtocolError as error:
        report.error(node, str(error))
        return None
    if not endpoint.references:
        return endpoint
    if endpoint.key is None:
        # The job would otherwise go to the default manager without a word.
        for item in (item for holder in _HOLDERS if holder in parts for item in parts[holder]):
            name = dom.local_name(item)
            if name.lower() in map(str.lower, endpoints.KEY_ELEMENTS):
                report.error(item, f"an endpoint has no key <{name}>{suggestion(name, endpoints.KEY_ELEMENTS)}")
    return replace(endpoint, references=tuple(kept(dom.parse(xml)) for xml in endpoint.references))
