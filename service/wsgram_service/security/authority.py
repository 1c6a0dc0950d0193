"""A small CA: a personal service's, or that of a site with no PKI."""

import ipaddress
import re
import socket
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from wsgram.gsi.credentials import Credential, PrivateKey
from wsgram.model.errors import CredentialError

AUTHORITY_LIFETIME = timedelta(days=20 * 365)
# Generous, because a laptop's clock or time zone may be wrong.
_BACKDATE = timedelta(days=1)
_HOST_NAME = re.compile(r"(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*")


def grid_name(unit: str | None, common_name: str) -> x509.Name:
    parts = {
        x509.NameOID.ORGANIZATION_NAME: "wsgram",
        x509.NameOID.ORGANIZATIONAL_UNIT_NAME: unit,
        x509.NameOID.COMMON_NAME: common_name,
    }
    return x509.Name(x509.NameAttribute(oid, value) for oid, value in parts.items() if value)


def new_key(bits: int = 2048) -> rsa.RSAPrivateKey:
    """RSA, because grid-proxy-init works with nothing else."""
    return rsa.generate_private_key(65537, bits)


def make_authority(name: x509.Name, key: PrivateKey, now: datetime) -> Credential:
    certificate = (
        _builder(name, name, key, now, now + AUTHORITY_LIFETIME)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_usage(key, authority=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    return Credential([certificate], key)


def issue(
    authority: Credential,
    name: x509.Name,
    key: PrivateKey,
    now: datetime,
    lifetime: timedelta,
    hosts: Sequence[x509.GeneralName] = (),
) -> Credential:
    """For both ends of TLS: a host calls notification consumers, and a user runs one."""
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    end = now + min(lifetime, authority.certificate.not_valid_after_utc - now)
    if end <= now:
        raise CredentialError("the CA has expired, so it cannot issue a certificate")
    builder = (
        _builder(authority.certificate.subject, name, key, now, end)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_usage(key, authority=False), critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key()), critical=False)
    )
    if hosts:
        builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    return Credential([authority.certificate, builder.sign(authority.key, hashes.SHA256())], key)


def revocation_list(
    authority: Credential, revoked: Iterable[tuple[int, datetime]], now: datetime
) -> x509.CertificateRevocationList:
    """It lasts as long as the CA: it is replaced at each revocation, and no timer has to keep the site open."""
    builder = (
        x509.CertificateRevocationListBuilder()
        .issuer_name(authority.certificate.subject)
        .last_update(now - _BACKDATE)
        .next_update(authority.certificate.not_valid_after_utc)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key()), critical=False)
        .add_extension(x509.CRLNumber(int(now.timestamp() * 1e6)), critical=False)
    )
    for serial, date in revoked:
        builder = builder.add_revoked_certificate(x509.RevokedCertificateBuilder(serial, date).build())
    return builder.sign(authority.key, hashes.SHA256())


def host_entries(names: Iterable[str]) -> list[x509.GeneralName]:
    """For a host certificate: `names`, this machine's own name, and loopback."""
    entries = [_host_entry(name) for name in names]
    own = socket.gethostname()  # not getfqdn, which can wait for DNS
    for name in (own, own.partition(".")[0], "localhost", "127.0.0.1", "::1"):
        if name == "::1" or _HOST_NAME.fullmatch(name.lower()):
            entries.append(_host_entry(name))
    return list(dict.fromkeys(entries))


def hosts_of(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        return list(certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    except x509.ExtensionNotFound:
        return []


def _host_entry(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name.strip().strip("[]").partition("%")[0]))
    except ValueError:
        pass
    try:
        encoded = name.strip().rstrip(".").encode("idna").decode().lower()
    except UnicodeError:
        encoded = ""
    if not _HOST_NAME.fullmatch(encoded):
        raise CredentialError(f"{name!r} is not a host name or an address; give it without a scheme or a port")
    return x509.DNSName(encoded)


def _builder(
    issuer: x509.Name, subject: x509.Name, key: PrivateKey, now: datetime, end: datetime
) -> x509.CertificateBuilder:
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), now - _BACKDATE, end
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _usage(key: PrivateKey, *, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=not authority and isinstance(key, rsa.RSAPrivateKey),
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )
