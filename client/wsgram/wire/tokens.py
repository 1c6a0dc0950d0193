"""A certificate chain in a WS-Security token, as delegation sends it both ways."""

from wsgram.model.errors import ProtocolError
from wsgram.wire import reading
from wsgram.wire.markup import Markup, element
from wsgram.wire.names import BASE64_ENCODING, PKI_PATH
from wsgram.wire.reading import Element


def write_token(name: str, pki_path: bytes) -> Markup:
    """`name` is `dlg:CertificateChain`, `wst:RequestSecurityToken` or `dlg:refreshRequest`."""
    attributes = {"EncodingType": BASE64_ENCODING, "ValueType": PKI_PATH}
    return element(name, element("wsse:BinarySecurityToken", pki_path, attributes={**attributes}))


def read_token(node: Element) -> bytes:
    token = reading.required(node, "BinarySecurityToken")
    if token.get("ValueType", PKI_PATH) != PKI_PATH:
        raise ProtocolError(f"the ValueType of a <BinarySecurityToken> must be {PKI_PATH}")
    return reading.binary(token)
