"""Proxy certificates: RFC 3820's, and the legacy kind that GT4.0's clients may delegate."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from itertools import pairwise
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes

from wsgram.gsi import der
from wsgram.gsi.credentials import MALFORMED, Credential, check_dates, expiry, is_authority, read_credential, signed_by
from wsgram.gsi.subjects import subject_text
from wsgram.model.errors import CredentialError

#: A new certificate is valid from so long ago, for the sake of a machine whose clock is behind.
CLOCK_SKEW = timedelta(minutes=5)

_PROXY_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
_DRAFT_PROXY_INFO = x509.ObjectIdentifier("1.3.6.1.4.1.3536.1.222")


class Kind(StrEnum):
    CERTIFICATE = "certificate"  # no proxy
    FULL = "proxy"
    LIMITED = "limited proxy"
    INDEPENDENT = "independent proxy"
    RESTRICTED = "proxy with an unknown policy"


# Each policy language as DER.
_LANGUAGES = {
    Kind.FULL: bytes.fromhex("06082b06010505071501"),
    Kind.INDEPENDENT: bytes.fromhex("06082b06010505071502"),
    Kind.LIMITED: bytes.fromhex("060b2b060104019b5001010109"),
}
_LEGACY_NAMES = {Kind.FULL: "proxy", Kind.LIMITED: "limited proxy"}


@dataclass(frozen=True, slots=True)
class CredentialInfo:
    subject: str
    identity: str  # the subject of the user's own certificate
    expires: datetime  # when the first certificate of the chain does
    kind: Kind


@dataclass(frozen=True, slots=True)
class _Policy:
    kind: Kind
    legacy: bool = False
    path_length: int | None = None  # how many proxies may follow


def encode_path(certificates: Sequence[x509.Certificate]) -> bytes:
    """A PkiPath, which has issuers before what they signed."""
    return der.sequence(b"".join(each.public_bytes(serialization.Encoding.DER) for each in certificates))


def decode_path(path: bytes) -> list[x509.Certificate]:
    """Raises CredentialError unless it is a PkiPath with at least one certificate."""
    try:
        chain = [x509.load_der_x509_certificate(member) for member in der.members(path)]
    except MALFORMED as error:
        raise CredentialError(f"not a PkiPath of certificates: {error}") from error
    if not chain:
        raise CredentialError("the PkiPath holds no certificate")
    return chain


def sign_proxy(
    credential: Path | Credential, public_key: CertificatePublicKeyTypes, lifetime: timedelta, limited: bool = False
) -> list[x509.Certificate]:
    """The user's certificate first and the new proxy last. It has no more time and no more rights than its signer."""
    if lifetime <= timedelta(0):
        raise CredentialError("a proxy's lifetime must be more than zero")
    signer = credential if isinstance(credential, Credential) else read_credential(credential)
    chain = user_part(signer.chain)
    now = datetime.now(UTC)
    check_dates(chain, now)
    kind = Kind.LIMITED if check_policies(chain) or limited else Kind.FULL
    legacy = _policy(signer.certificate).legacy  # Globus refuses a chain that mixes the two forms
    serial = secrets.randbelow(2**31 - 1) + 1
    name = x509.NameAttribute(x509.NameOID.COMMON_NAME, _LEGACY_NAMES[kind] if legacy else str(serial))
    builder = x509.CertificateBuilder(
        issuer_name=signer.certificate.subject,
        subject_name=x509.Name([*signer.certificate.subject.rdns, x509.RelativeDistinguishedName([name])]),
        public_key=public_key,
        serial_number=serial,
        not_valid_before=now - CLOCK_SKEW,
        not_valid_after=now + min(lifetime, expiry(chain) - now),
    )
    if not legacy:
        info = x509.UnrecognizedExtension(_PROXY_INFO, der.sequence(der.sequence(_LANGUAGES[kind])))
        builder = builder.add_extension(info, critical=True)
    for extension in signer.certificate.extensions:
        if isinstance(extension.value, x509.KeyUsage | x509.ExtendedKeyUsage):
            builder = builder.add_extension(extension.value, extension.critical)
    chain.append(builder.sign(signer.key, hashes.SHA256()))
    check_signatures(chain)
    return chain


def identity(chain: Sequence[x509.Certificate]) -> str:
    """The subject of the user's own certificate in a chain that has issuers first. It verifies nothing."""
    return subject_text(user_part(chain)[0].subject)


def describe(credential: Path) -> CredentialInfo:
    chain = read_credential(credential).chain
    kinds = {_policy(certificate).kind for certificate in user_part(chain)}
    weakest = next(kind for kind in reversed(Kind) if kind in kinds)
    return CredentialInfo(subject_text(chain[-1].subject), identity(chain), expiry(chain), weakest)


def user_part(chain: Sequence[x509.Certificate]) -> list[x509.Certificate]:
    """The user's own certificate and the proxies after it."""
    for index in reversed(range(len(chain))):
        # What a CA signed is no proxy, whatever it looks like: otherwise its holder would pass for the CA.
        if not is_proxy(chain[index]) or (index and is_authority(chain[index - 1])):
            return list(chain[index:])
    raise CredentialError("the chain lacks the certificate of the user who made the proxy")


def is_proxy(certificate: x509.Certificate) -> bool:
    return _policy(certificate).kind is not Kind.CERTIFICATE


def is_legacy(certificate: x509.Certificate) -> bool:
    return _policy(certificate).legacy


def check_policies(chain: Sequence[x509.Certificate]) -> bool:
    """Whether the chain is limited. Raises CredentialError if a proxy in it does not stand for its user."""
    kinds = [_policy(proxy).kind for proxy in user_part(chain)[1:]]
    for kind in kinds:
        if kind not in (Kind.FULL, Kind.LIMITED):
            raise CredentialError(f"this {kind} lacks its user's rights; make one with plain grid-proxy-init")
    return Kind.LIMITED in kinds


def check_signatures(chain: Sequence[x509.Certificate]) -> None:
    """That each proxy was rightly made by the certificate before it. It says nothing of the user's own."""
    part = user_part(chain)
    for index, (issuer, proxy) in enumerate(pairwise(part), 2):
        subject = subject_text(proxy.subject)
        if not signed_by(proxy, issuer):
            raise CredentialError(f"the proxy {subject} was not signed by the certificate before it")
        if _last_common_name(proxy) is None or is_authority(proxy):
            raise CredentialError(f"the proxy {subject} must be named as its signer with one more CN, and be no CA")
        allowed = _policy(proxy).path_length
        if allowed is not None and len(part) - index > allowed:
            raise CredentialError(f"the proxy {subject} allows only {allowed} more proxies to be made from it")


def _policy(certificate: x509.Certificate) -> _Policy:
    extensions = {extension.oid: extension.value for extension in certificate.extensions}
    if _DRAFT_PROXY_INFO in extensions:
        return _Policy(Kind.RESTRICTED)
    if _PROXY_INFO in extensions:
        try:
            *length, policy = der.members(extensions[_PROXY_INFO].public_bytes(), limit=2)
            language, *_ = der.members(policy)
        except ValueError:
            return _Policy(Kind.RESTRICTED)
        kind = next((kind for kind, known in _LANGUAGES.items() if known == language), Kind.RESTRICTED)
        return _Policy(kind, path_length=int.from_bytes(der.content(length[0])) if length else None)
    name = _last_common_name(certificate)
    legacy = (_Policy(kind, legacy=True) for kind, known in _LEGACY_NAMES.items() if known == name)
    return next(legacy, _Policy(Kind.CERTIFICATE))


def _last_common_name(certificate: x509.Certificate) -> str | bytes | None:
    """If the subject is the issuer's with one more CN."""
    parts = certificate.subject.rdns
    if not parts or parts[:-1] != certificate.issuer.rdns or len(parts[-1]) != 1:
        return None
    (last,) = parts[-1]
    return last.value if last.oid == x509.NameOID.COMMON_NAME else None
