"""DelegationFactoryPortType and DelegationPortType. Certificates travel as a DER PkiPath."""

from wsgram.model.endpoint import Endpoint
from wsgram.ports.resource import MortalPort, Port
from wsgram.wire import dom
from wsgram.wire.endpoints import read_endpoint
from wsgram.wire.markup import qname
from wsgram.wire.names import DELEGATION, DELEGATION_FACTORY
from wsgram.wire.tokens import read_token, write_token


class DelegationFactoryPort(Port):
    SERVICE = DELEGATION_FACTORY

    def certificate_chain(self) -> bytes:
        """The chain for whose key the caller signs a proxy."""
        answer = self._call(qname("wsrp:GetResourceProperty", "dlg:CertificateChain"))
        return read_token(dom.required(answer, "CertificateChain"))

    def request_security_token(self, pki_path: bytes) -> Endpoint:
        answer = self._call(write_token("wst:RequestSecurityToken", pki_path))
        return read_endpoint(dom.required(answer, "EndpointReference"))


class DelegationPort(MortalPort):
    SERVICE = DELEGATION

    def refresh(self, pki_path: bytes) -> None:
        self._call(write_token("dlg:refreshRequest", pki_path))
