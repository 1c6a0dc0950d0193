import ipaddress
import os
import ssl
import subprocess
import sys
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from tests.support import pki
from wsgram.gsi import locations
from wsgram.gsi.contexts import client_context, find_credential, find_trust, recorded_url, verify_service
from wsgram.model.errors import CredentialError


@pytest.fixture
def ca(tmp_path):
    return pki.authority(tmp_path)


def verify(ca, service, host, expect="host", credential=None, trust=None):
    context = client_context(credential, trust or ca.path, check_host=False)
    with pki.handshake(pki.showing(service), context) as (_, client):
        verify_service(client, host, expect, credential)
        return client.getpeercert(binary_form=True) == service.certificate.public_bytes(serialization.Encoding.DER)


@pytest.mark.parametrize(
    ("host", "known"),
    [
        ("login.example.org", True),
        ("LOGIN.example.org.", True),
        ("grid.example.org", True),
        ("a.nodes.example.org", True),
        ("bücher.example.org", True),
        ("[::1]", True),
        ("a.b.nodes.example.org", False),
        ("nodes.example.org", False),
        ("login.example.org.example.net", False),
        ("a.org", False),
        ("127.0.0.1", False),
        ("", False),
    ],
)
def test_a_host_is_known_by_its_alternative_names_and_its_grid_name(ca, host, known):
    names = ["login.example.org", "*.nodes.example.org", "*.org", "xn--bcher-kva.example.org", "127.0.0.1"]
    entries = [*map(x509.DNSName, names), x509.IPAddress(ipaddress.ip_address("::1"))]
    service = ca.host(*entries, common_name="host/grid.example.org")
    if known:
        assert verify(ca, service, host)
    else:
        with pytest.raises(CredentialError, match=r"is for 'login\.example\.org'"):
            verify(ca, service, host)


def test_a_user_cannot_pass_for_a_host(ca):
    with pytest.raises(CredentialError, match="a user's proxy"):
        verify(ca, ca.user("Alice").proxy("host/login.example.org"), "login.example.org")
    with pytest.raises(CredentialError, match="is for no host"):
        verify(ca, ca.user("login"), "login")
    for service in (ca.user("Alice").proxy("localhost"), ca.user("localhost")):
        with (
            pytest.raises(ssl.SSLCertVerificationError),
            pki.handshake(pki.showing(service), client_context(None, ca.path)),
        ):
            pass


def test_self_and_subject_look_through_proxies(ca):
    alice, bob = ca.user("Alice"), ca.user("Bob")
    assert verify(ca, alice.proxy(), "h", "self", alice.proxy().proxy().path)
    assert verify(ca, alice.proxy(), "h", " /o=Grid/cn=Alice ")
    for service, expect, credential, reason in [
        (bob, "self", alice.path, "is /O=Grid/CN=Bob, not /O=Grid/CN=Alice"),
        (bob.proxy("Alice"), "/O=Grid/CN=Bob/CN=Alice", None, "is /O=Grid/CN=Bob, not"),
        (alice.proxy(info=pki.UNKNOWN_POLICY), "self", alice.path, "unknown policy"),
        (alice, "self", None, "give a credential"),
        (alice, "Host", None, "is not a subject"),
    ]:
        with pytest.raises(CredentialError, match=reason):
            verify(ca, service, "h", expect, credential)


def test_crls_count_where_they_are_present(ca, tmp_path):
    folder, other = tmp_path / "certificates", pki.authority(tmp_path, "Other CA")
    good, revoked, foreign = (signer.host(x509.DNSName("h")) for signer in (ca, ca, other))
    crl = ca.install(folder).with_suffix(".r0")
    other.install(folder)
    crl.write_bytes(ca.crl(revoked))
    bundle = tmp_path / "bundle.pem"
    bundle.write_bytes(b"".join(path.read_bytes() for path in folder.iterdir()))
    for trust in (folder, bundle):
        assert verify(ca, good, "h", trust=trust)
        assert verify(ca, foreign, "h", trust=trust)
        with pytest.raises(ssl.SSLCertVerificationError, match="was revoked"):
            verify(ca, revoked, "h", trust=trust)
    crl.write_bytes(ca.crl(end=-pki.DAY))
    with pytest.raises(ssl.SSLCertVerificationError, match=r"CRL of /O=Grid/CN=CA .* expired"):
        verify(ca, good, "h", trust=folder)


def test_the_systems_cas_do_not_know_a_private_one(ca):
    service = pki.showing(ca.host(x509.DNSName("localhost")))
    with pytest.raises(ssl.SSLCertVerificationError), pki.handshake(service, client_context(None, None)):
        pass


def test_a_bad_credential_is_named_with_its_cause(ca, tmp_path):
    alice = ca.user("Alice")
    certificate = alice.certificate.public_bytes(pki.PEM)
    locked = alice.key.private_bytes(
        pki.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"secret")
    )
    path = tmp_path / "bad.pem"
    for content, cause in [
        (None, "No such file"),
        (b"", "must hold a certificate and its private key"),
        (certificate, "must hold a certificate and its private key"),
        (certificate + locked, "has a passphrase"),
        (certificate + ca.path.read_bytes(), "does not belong"),
    ]:
        if content is not None:
            path.write_bytes(content)
        with pytest.raises(CredentialError, match=cause) as raised:
            client_context(path, ca.path)
        assert str(path) in str(raised.value)


def test_bad_trust_is_named_with_its_cause(ca, tmp_path):
    (tmp_path / "empty").touch()
    for trust, cause in [("absent", "No such file"), ("empty", "must hold certificates"), (".", "openssl rehash")]:
        with pytest.raises(CredentialError, match=cause):
            client_context(None, tmp_path / trust)


def test_an_issued_file_works_after_a_trip_through_windows(ca, tmp_path, monkeypatch):
    monkeypatch.delenv("X509_CERT_DIR", raising=False)
    path = tmp_path / "alice.pem"
    text = (
        locations.heading("https://h:1/f") + ca.user("Alice").path.read_bytes() + ca.certificate.public_bytes(pki.PEM)
    )
    path.write_bytes(b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"))
    assert recorded_url(path) == "https://h:1/f"
    assert verify(ca, ca.user("Alice"), "h", "self", path, find_trust(path))
    path.write_bytes(text.replace(b"credential: 1", b"credential: 2"))
    with pytest.raises(CredentialError, match="newer wsgram"):
        recorded_url(path)


def test_the_order_of_looking(ca, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("X509_CERT_DIR", "")
    (tmp_path / ".globus/certificates").mkdir(parents=True)
    assert recorded_url(ca.path) is None
    assert find_trust(ca.path) == find_trust(None) == tmp_path / ".globus/certificates"
    monkeypatch.setenv("X509_CERT_DIR", "/cas")
    assert find_trust(ca.path) == Path("/cas")
    monkeypatch.setenv("WSGRAM_CREDENTIAL", "")
    monkeypatch.setenv("X509_USER_PROXY", "/proxy")
    assert find_credential() == Path("/proxy")
    monkeypatch.setenv("WSGRAM_CREDENTIAL", "~/mine")
    assert find_credential() == tmp_path / "mine"


def test_a_proxy_in_tmp_must_be_ours(tmp_path, monkeypatch):
    monkeypatch.delenv("WSGRAM_CREDENTIAL", raising=False)
    monkeypatch.delenv("X509_USER_PROXY", raising=False)
    monkeypatch.setattr(locations, "Path", lambda path: tmp_path / os.path.basename(path))
    uid = os.getuid()
    assert find_credential() is None
    for each in (uid, uid + 1):
        (tmp_path / f"x509up_u{each}").touch()
    assert find_credential() == tmp_path / f"x509up_u{uid}"
    monkeypatch.setattr(os, "getuid", lambda: uid + 1)
    assert find_credential() is None


def test_the_usual_way_needs_only_the_standard_library(ca):
    program = (
        "import sys; from wsgram.gsi.contexts import client_context; "
        "client_context(sys.argv[1], sys.argv[1]); print('cryptography' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program, ca.path]) == b"False\n"
