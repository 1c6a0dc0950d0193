"""DelegationFactoryPortType and DelegationPortType. Certificates travel as a DER PkiPath."""

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import ProtocolError
from wsgram.ports.resource import MortalPort, Port
from wsgram.wire import operations, properties
from wsgram.wire.names import DELEGATION, DELEGATION_FACTORY


class DelegationFactoryPort(Port):
    """Takes proxies of its callers' credentials."""

    SERVICE = DELEGATION_FACTORY
    _DOCUMENTS = (properties.DELEGATION_FACTORY,)

    def certificate_chain(self) -> bytes:
        """The chain for whose key the caller signs a proxy. Raises ProtocolError if the service has none."""
        chain: bytes | None = self.properties("CertificateChain")["CertificateChain"]
        if chain is None:
            raise ProtocolError(f"{self.endpoint.address} publishes no CertificateChain")
        return chain

    def request_security_token(self, pki_path: bytes) -> Endpoint:
        """Store a proxy, and return its endpoint. Raises a ServiceFault if the service refuses the chain."""
        return self._call(operations.REQUEST_SECURITY_TOKEN, pki_path)


class DelegationPort(MortalPort):
    """One delegated credential."""

    SERVICE = DELEGATION
    _DOCUMENTS = (properties.DELEGATION,)

    def refresh(self, pki_path: bytes) -> None:
        """Replace the proxy. Raises a ServiceFault if the service refuses the chain."""
        self._call(operations.REFRESH, pki_path)
