"""Endpoint references in the three versions of WS-Addressing."""

from wsgram.model.endpoint import DELEGATION_KEY, RESOURCE_ID, SUBSCRIPTION_KEY, Endpoint
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, element, foreign, joined
from wsgram.wire.names import SERVICES_PATH

KEY_ELEMENTS = {
    RESOURCE_ID: "job:ResourceID",
    SUBSCRIPTION_KEY: "core:SubscriptionKey",
    DELEGATION_KEY: "dlg:DelegationKey",
}


def service_endpoint(origin: str, service: str, key: str | None = None, key_name: str = RESOURCE_ID) -> Endpoint:
    """A resource of `service` at `origin`, which is `scheme://host:port`."""
    return Endpoint(origin + SERVICES_PATH + service, key, key_name)


def key_headers(endpoint: Endpoint) -> Markup:
    """The endpoint's reference properties, which a message to it carries as headers."""
    key = None if endpoint.key is None else element(KEY_ELEMENTS[endpoint.key_name], endpoint.key)
    return joined([key, *map(foreign, endpoint.references)])


def write_endpoint(name: str, endpoint: Endpoint) -> Markup:
    properties = key_headers(endpoint)
    return element(
        name,
        element("wsa:Address", endpoint.address),
        element("wsa:ReferenceProperties", properties) if properties else None,
    )


def read_endpoint(node: Element, *, opaque: bool = False) -> Endpoint:
    """With `opaque`, as for a consumer, no reference property is taken for one of wsgram's keys."""
    return endpoint_at(dom.text(dom.required(node, "Address")), node, opaque=opaque)


def endpoint_at(address: str, node: Element, *, opaque: bool = False) -> Endpoint:
    """The endpoint with the reference properties in `node`, which have no schema and are kept as they came."""
    key, key_name, references = None, RESOURCE_ID, []
    for holder in (*dom.children(node, "ReferenceProperties"), *dom.children(node, "ReferenceParameters")):
        for item in holder:
            name = dom.local_name(item)
            if name in KEY_ELEMENTS and key is None and not opaque:
                key, key_name = dom.text(item), name
            else:
                references.append(dom.detached(item))
    if key is None and not references and not opaque:
        return Endpoint.from_handle(address, DELEGATION_KEY if "/DelegationService?" in address else RESOURCE_ID)
    return Endpoint(address, key, key_name, tuple(references))
