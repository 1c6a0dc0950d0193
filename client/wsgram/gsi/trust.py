"""Trusted CAs and their CRLs: one PEM file, or a folder with HASH.0 and HASH.r0 for each CA."""

import hashlib
import os
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from wsgram.gsi import der
from wsgram.gsi.credentials import MALFORMED, read_chain, utc_text
from wsgram.gsi.proxies import is_proxy, user_part
from wsgram.gsi.subjects import subject_text
from wsgram.model.errors import CredentialError

_CA_NAME = re.compile(r"[0-9a-f]{8}\.\d+")
_CRL_PEM = re.compile(rb"-----BEGIN X509 CRL-----.*?(?:-----END X509 CRL-----|\Z)", re.DOTALL)


class TrustedCAs:
    """As they were when this was made. A CRL is read when it is first needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[str] = []  # files that were left out
        self.files: dict[x509.Certificate, list[Path]] = {}
        self._crls: dict[x509.Certificate, list[x509.CertificateRevocationList]] = {}
        try:
            self._names = sorted(os.listdir(path)) if path.is_dir() else None
        except OSError as error:
            raise CredentialError(f"cannot read the trusted CAs in {path}: {error.strerror}") from error
        if self._names is None:
            self.files = {certificate: [path] for certificate in read_chain(path)}
        for name in filter(_CA_NAME.fullmatch, self._names or ()):
            try:
                for certificate in read_chain(path / name):
                    self.files.setdefault(certificate, []).append(path / name)
            except CredentialError as error:
                self.problems.append(str(error))

    def beside(self, authority: x509.Certificate, suffix: str) -> list[Path]:
        """The files HASH.SUFFIX of a CA, where `suffix` is a regular expression."""
        stems = {name_hash(authority.subject), *(file.stem for file in self.files.get(authority, ()))}
        pattern = re.compile(rf"(?:{'|'.join(map(re.escape, stems))})\.{suffix}")
        return [self.path / name for name in self._names or () if pattern.fullmatch(name)]

    def check_revocation(self, chain: Sequence[x509.Certificate], now: datetime | None = None) -> None:
        """`chain` is verified, and has the root first. A CA may have no CRL, but not a bad or an outdated one."""
        for authority, certificate in issued_by_authorities(chain):
            crl = self.current_crl(authority, now or datetime.now(UTC))
            if crl is not None and (entry := crl.get_revoked_certificate_by_serial_number(certificate.serial_number)):
                subject = subject_text(certificate.subject)
                raise CredentialError(f"the certificate {subject} was revoked on {utc_text(entry.revocation_date_utc)}")

    def current_crl(self, authority: x509.Certificate, now: datetime) -> x509.CertificateRevocationList | None:
        if authority not in self._crls:
            self._crls[authority] = self._read_crls(authority)
        crl = max(self._crls[authority], key=lambda crl: crl.last_update_utc, default=None)
        if crl is not None and crl.next_update_utc and crl.next_update_utc < now:
            raise CredentialError(
                f"the CRL of {subject_text(authority.subject)} in {self.path} "
                f"expired on {utc_text(crl.next_update_utc)}; fetch a new one"
            )
        return crl

    def _read_crls(self, authority: x509.Certificate) -> list[x509.CertificateRevocationList]:
        found: list[x509.CertificateRevocationList] = []
        for path in [self.path] if self._names is None else self.beside(authority, r"r\d+"):
            try:
                data = path.read_bytes()
                crls = [x509.load_pem_x509_crl(block) for block in _CRL_PEM.findall(data)]
                if not crls and self._names is not None:
                    crls = [x509.load_der_x509_crl(data)]
            except (OSError, *MALFORMED) as error:
                raise CredentialError(f"the CRL {path} cannot be read, so its CA is not trusted") from error
            found += (crl for crl in crls if crl.issuer == authority.subject)
        key = authority.public_key()
        signed = [crl for crl in found if crl.is_signature_valid(key)]  # type: ignore[arg-type]
        if found and not signed:
            raise CredentialError(f"the CRL of {subject_text(authority.subject)} in {self.path} has a bad signature")
        return signed


def issued_by_authorities(chain: Sequence[x509.Certificate]) -> list[tuple[x509.Certificate, x509.Certificate]]:
    """Each CA of a chain, with the certificate that it signed."""
    return list(pairwise(chain[: len(chain) - len(user_part(chain)) + 1]))


def check_strength(chain: Sequence[x509.Certificate]) -> None:
    """Nothing rests on the root's own signature. SHA-1 is let pass on a proxy, whose signer chose all its content."""
    for index, certificate in enumerate(chain):
        key, digest = certificate.public_key(), certificate.signature_hash_algorithm
        subject = subject_text(certificate.subject)
        if isinstance(key, rsa.RSAPublicKey | ec.EllipticCurvePublicKey):
            least = 224 if isinstance(key, ec.EllipticCurvePublicKey) else 2048
            if key.key_size < least:
                raise CredentialError(f"the key of {subject} has {key.key_size} bits, and needs at least {least}")
        weak = hashes.MD5 if is_proxy(certificate) else hashes.MD5 | hashes.SHA1
        if index and isinstance(digest, weak):
            raise CredentialError(f"the certificate {subject} is signed with {digest.name}, which can be forged")


def name_hash(name: x509.Name) -> str:
    """What `openssl x509 -subject_hash` prints: the stem of a CA's files."""

    def canonical(part: "x509.NameAttribute[str | bytes]") -> bytes:
        pair = der.content(der.content(x509.Name([part]).public_bytes()))
        if isinstance(part.value, bytes):
            return pair
        value = b" ".join(part.value.encode().lower().split())
        return der.sequence(der.members(pair)[0] + der.tagged(der.UTF8_STRING, value))

    encoded = b"".join(der.tagged(der.SET, b"".join(sorted(map(canonical, parts)))) for parts in name.rdns)
    return hashlib.sha1(encoded, usedforsecurity=False).digest()[3::-1].hex()
