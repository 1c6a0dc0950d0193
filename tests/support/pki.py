"""A grid's PKI for tests, made without the code under test, and a TLS handshake with a gate."""

import contextlib
import functools
import itertools
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from OpenSSL import SSL

from tests.support import needs

PEM = serialization.Encoding.PEM
DAY = timedelta(days=1)
PROXY_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
FULL_PROXY = x509.UnrecognizedExtension(PROXY_INFO, bytes.fromhex("300c300a06082b06010505071501"))
UNKNOWN_POLICY = x509.UnrecognizedExtension(PROXY_INFO, bytes.fromhex("3007300506032a0304"))
_files = itertools.count()


@functools.cache
def key(label, bits=2048):
    return rsa.generate_private_key(65537, bits)


def name(*common_names, organization="Grid"):
    parts = [x509.NameAttribute(x509.NameOID.COMMON_NAME, each) for each in common_names]
    return x509.Name([x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, organization), *parts])


@dataclass
class Holder:
    """A certificate, its key, and the file that has both, with the chain below the root."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    path: Path
    chain: tuple = ()

    def sign(self, subject, *extensions, signed_key=None, start=-DAY, end=DAY):
        signed_key = signed_key or key(f"depth {len(self.chain)}")
        certificate = _sign(self.certificate.subject, self.key, subject, signed_key, extensions, start, end)
        return _save(self.path.parent, certificate, signed_key, (certificate, *self.chain))

    def user(self, common_name, *extensions, **options):
        return self.sign(name(common_name), x509.BasicConstraints(False, None), *extensions, **options)

    def host(self, *names, common_name="a host"):
        return self.user(common_name, *([x509.SubjectAlternativeName(names)] if names else []))

    def subordinate(self, common_name):
        return self.sign(name(common_name), x509.BasicConstraints(True, None))

    def proxy(self, common_name="1", info=FULL_PROXY, **options):
        subject = x509.Name([*self.certificate.subject, x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
        return self.sign(subject, *filter(None, [info]), **options)

    def crl(self, *revoked, end=DAY):
        now = datetime.now(UTC)
        entries = [x509.RevokedCertificateBuilder(each.certificate.serial_number, now).build() for each in revoked]
        builder = x509.CertificateRevocationListBuilder(self.certificate.subject, now - 9 * DAY, now + end, [], entries)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)

    def install(self, folder):
        """Put this CA in a grid folder. Returns its HASH.0."""
        words = [needs.command("openssl"), "x509", "-noout", "-subject_hash", "-in", self.path]
        stem = subprocess.run(words, capture_output=True, text=True, check=True).stdout.strip()
        folder.mkdir(exist_ok=True)
        (folder / f"{stem}.0").write_bytes(self.certificate.public_bytes(PEM))
        return folder / f"{stem}.0"


def authority(folder, common_name="CA", key_label=None):
    """Like many grid CAs it lacks the key identifiers that strict verification demands."""
    own = key(key_label or common_name)
    extensions = [x509.BasicConstraints(True, None)]
    return _save(folder, _sign(name(common_name), own, name(common_name), own, extensions, -9 * DAY, 9 * DAY), own, ())


def _sign(issuer, issuer_key, subject, subject_key, extensions, start, end):
    now, serial = datetime.now(UTC), x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, subject_key.public_key(), serial, now + start, now + end)
    for extension in extensions:
        builder = builder.add_extension(extension, not isinstance(extension, x509.SubjectAlternativeName))
    return builder.sign(issuer_key, hashes.SHA256())


def _save(folder, certificate, own, chain):
    path = folder / f"credential-{next(_files)}.pem"
    secret = own.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(PEM) + secret + b"".join(each.public_bytes(PEM) for each in chain[1:]))
    path.chmod(0o600)
    return Holder(certificate, own, path, chain)


def grid_proxy(credential, *options):
    """A proxy file from the real grid-proxy-init."""
    out = credential.with_name(f"proxy-{next(_files)}.pem")
    words = [needs.command("grid-proxy-init"), "-q", "-cert", credential, "-key", credential, "-out", out, *options]
    environment = {**os.environ, "X509_CERT_DIR": str(credential.parent)}
    done = subprocess.run(words, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    return out


def showing(holder):
    """A server's context with any certificate."""
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.use_certificate_chain_file(holder.path)
    context.use_privatekey_file(holder.path)
    return context


@contextlib.contextmanager
def handshake(server_context, client_context, host="localhost", **options):
    """The server's and the client's end of a connection."""
    left, right = socket.socketpair()
    right.settimeout(30)
    server = SSL.Connection(server_context, left)
    server.set_accept_state()
    with left, ThreadPoolExecutor(1) as pool, right:
        accepted = pool.submit(server.do_handshake)
        with client_context.wrap_socket(right, server_hostname=host, **options) as client:
            accepted.result()
            yield server, client
