"""A certificate chain with its key, in one PEM file. Every chain in wsgram has issuers before what they signed."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from wsgram.gsi.subjects import subject_text
from wsgram.model.errors import CredentialError

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
#: What `cryptography` raises for a certificate that it cannot read, often only when a field is first used.
MALFORMED = (
    ValueError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True, slots=True)
class Credential:
    chain: Sequence[x509.Certificate]
    key: PrivateKey

    @property
    def certificate(self) -> x509.Certificate:
        return self.chain[-1]

    def pem(self) -> bytes:
        """In the order and the key format that Globus's tools need."""
        return certificates_pem(self.chain[-1:]) + key_pem(self.key) + certificates_pem(self.chain[:-1])


def certificates_pem(chain: Sequence[x509.Certificate]) -> bytes:
    return b"".join(certificate.public_bytes(serialization.Encoding.PEM) for certificate in reversed(chain))


def key_pem(key: PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )


def read_chain(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(_read(path))[::-1]
    except MALFORMED as error:
        raise CredentialError(f"{path} holds no readable certificate as PEM") from error


def read_credential(path: Path, key_path: Path | None = None) -> Credential:
    chain = read_chain(path)
    key_path = key_path or path
    try:
        # The check takes tens of milliseconds, and guards only against a key file that its own user forged.
        key = serialization.load_pem_private_key(_read(key_path), None, unsafe_skip_rsa_key_validation=True)
    except TypeError as error:
        raise CredentialError(f"the key in {key_path} has a passphrase; use a proxy, or a key without one") from error
    except MALFORMED as error:
        raise CredentialError(f"{key_path} holds no readable private key as PEM") from error
    if not isinstance(key, PrivateKey):
        raise CredentialError(f"the key in {key_path} is neither RSA nor ECDSA")
    if key.public_key() != chain[-1].public_key():
        raise CredentialError(f"the key in {key_path} does not belong to the first certificate in {path}")
    return Credential(chain, key)


def own_credential(pem: bytes) -> Credential:
    """The reverse of `Credential.pem`, for what wsgram has stored itself."""
    key = serialization.load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)
    assert isinstance(key, PrivateKey)
    return Credential(x509.load_pem_x509_certificates(pem)[::-1], key)


def is_authority(certificate: x509.Certificate) -> bool:
    try:
        return certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except x509.ExtensionNotFound:
        return False


def signed_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    if certificate.issuer != issuer.subject:
        return False
    try:
        key, digest = issuer.public_key(), certificate.signature_hash_algorithm
        if isinstance(digest, hashes.SHA1) and isinstance(key, rsa.RSAPublicKey):
            # GT4.0's clients sign so, and the method below does not take it.
            key.verify(certificate.signature, certificate.tbs_certificate_bytes, padding.PKCS1v15(), digest)
        else:
            certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, TypeError, *MALFORMED):
        return False
    return True


def expiry(chain: Sequence[x509.Certificate]) -> datetime:
    return min(certificate.not_valid_after_utc for certificate in chain)


def check_dates(chain: Sequence[x509.Certificate], now: datetime) -> None:
    for certificate in chain:
        if now > certificate.not_valid_after_utc:
            fault = f"expired on {utc_text(certificate.not_valid_after_utc)}; get a new one"
        elif now < certificate.not_valid_before_utc:
            fault = f"is not valid until {utc_text(certificate.not_valid_before_utc)}; check both machines' clocks"
        else:
            continue
        raise CredentialError(f"the certificate {subject_text(certificate.subject)} {fault}")


def utc_text(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def _read(path: Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise CredentialError(f"cannot read {path}: {error.strerror}") from error
