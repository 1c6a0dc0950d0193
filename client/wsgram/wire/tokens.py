"""A certificate chain in a WS-Security token, as delegation sends it both ways."""

from wsgram.model.errors import ProtocolError
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, element
from wsgram.wire.names import BASE64_ENCODING, PKI_PATH


def write_token(name: str, pki_path: bytes) -> Markup:
    """`name` is `dlg:CertificateChain`, `wst:RequestSecurityToken` or `dlg:refreshRequest`."""
    attributes = {"EncodingType": BASE64_ENCODING, "ValueType": PKI_PATH}
    return element(name, element("wsse:BinarySecurityToken", pki_path, attributes={**attributes}))


def read_token(node: Element) -> bytes:
    token = dom.required(node, "BinarySecurityToken")
    if token.get("ValueType", PKI_PATH) != PKI_PATH:
        raise ProtocolError(f"the ValueType of a <BinarySecurityToken> must be {PKI_PATH}")
    return dom.binary(token)
