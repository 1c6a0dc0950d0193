"""TLS for the service as a client: a peer is known by a pinned certificate, or by a trusted CA and its name."""

import hashlib
import ipaddress
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from OpenSSL import SSL
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname, verify_certificate_ip_address
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator
from zope.interface import implementer

from wsgram.gsi.credentials import own_credential
from wsgram.gsi.trust import TrustedCAs
from wsgram.model.errors import CredentialError


class _Connection(SSL.Connection):
    error = 0  # the first that OpenSSL found in the peer's chain


@implementer(IOpenSSLClientConnectionCreator)
class ClientTls:
    def __init__(self, host: str, credential: bytes | None, trust: str | None, pinned: str | None) -> None:
        self._host, self._pinned = host, pinned
        self._trust = Path(trust) if trust else None
        self._context = context = SSL.Context(SSL.TLS_CLIENT_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        if credential:
            own = own_credential(credential)
            context.use_certificate(own.certificate)
            for issuer in reversed(own.chain[:-1]):
                context.add_extra_chain_cert(issuer)
            context.use_privatekey(own.key)
        if not pinned:
            context.set_verify(SSL.VERIFY_PEER, self._note)
            context.set_default_verify_paths()
            for path in filter(None, [trust, os.environ.get("X509_CERT_DIR")]):
                context.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = _Connection(self._context)
        with suppress(ValueError):
            ipaddress.ip_address(self._host)
            return connection
        connection.set_tlsext_host_name(self._host.encode())
        return connection

    def _note(self, connection: Any, _certificate: Any, error: int, _depth: int, good: int) -> bool:
        # The handshake goes on, so that `verify` can give the reason. Nothing is sent before that.
        if not good:
            connection.error = connection.error or error
        return True

    def verify(self, connection: Any) -> None:
        certificate = connection.get_peer_certificate(as_cryptography=True)
        if certificate is None:
            raise CredentialError(f"{self._host} showed no certificate")
        if self._pinned:
            if hashlib.sha256(certificate.public_bytes(Encoding.DER)).hexdigest() != self._pinned.lower():
                raise CredentialError(f"the certificate of {self._host} is not the one that was named")
            return
        if connection.error:
            raise CredentialError(
                f"the certificate of {self._host} is not trusted here (X.509 error {connection.error})"
            )
        if self._trust:
            TrustedCAs(self._trust).check_revocation((connection.get_verified_chain(as_cryptography=True) or [])[::-1])
        common_names = [name.value for name in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
        if f"host/{self._host}" in common_names:
            return
        for check in (verify_certificate_hostname, verify_certificate_ip_address):
            with suppress(ValueError, CertificateError, VerificationError):
                check(certificate, self._host)
                return
        raise CredentialError(f"the certificate that {self._host} showed is for another host")
