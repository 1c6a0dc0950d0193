import base64
import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import PublicFormat
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs, pki
from wsgram.gsi import proxies
from wsgram.gsi.contexts import client_context
from wsgram.gsi.credentials import key_pem, read_credential
from wsgram.model.errors import InvalidRequestFault, NotAuthorizedFault
from wsgram_service.security.delegation import DelegationKeys
from wsgram_service.security.tls import server_context
from wsgram_service.security.verifier import Verifier

ALICE, BOB = "/O=Grid/CN=Alice", "/O=Grid/CN=Bob"
HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("delegation")


@pytest.fixture(scope="module")
def ca(folder):
    return pki.authority(folder)


@pytest.fixture(scope="module")
def keys(folder):
    return DelegationKeys(folder / "keys")


def offered(keys, subject):
    return proxies.decode_path(keys.offer(subject))[0].public_key()


def delegate(keys, path, subject=ALICE, **options):
    return proxies.encode_path(proxies.sign_proxy(path, offered(keys, subject), HOUR, **options))


def logs_in(ca, pem, tmp_path):
    (tmp_path / "proxy").write_text(pem)
    host = server_context(read_credential(ca.host(x509.DNSName("localhost")).path))
    with pki.handshake(host, client_context(tmp_path / "proxy", ca.path)) as (server, _):
        return Verifier([ca.certificate]).peer(server, datetime.now(UTC))


@pytest.mark.parametrize("limited", [False, True])
def test_a_delegated_proxy_logs_in_as_its_user(ca, keys, folder, tmp_path, limited):
    path = delegate(keys, pki.grid_proxy(ca.user("Alice").path), limited=limited)
    delegated = DelegationKeys(folder / "keys").accept(ALICE, path, True)
    assert delegated.limited is limited
    assert HOUR / 2 < delegated.expires - datetime.now(UTC) <= HOUR
    assert "PRIVATE" not in repr(delegated)
    peer = logs_in(ca, delegated.pem, tmp_path)
    assert (peer.subject, peer.limited) == (ALICE, limited)
    assert {path.stat().st_mode & 0o777 for path in (folder / "keys").glob("*.pem")} == {0o600}


def test_a_legacy_proxy_is_taken_though_it_cannot_log_in_here(ca, keys, tmp_path):
    delegated = keys.accept(ALICE, delegate(keys, pki.grid_proxy(ca.user("Alice").path, "-old"), limited=True), True)
    assert delegated.limited
    with pytest.raises(NotAuthorizedFault, match="legacy"):
        logs_in(ca, delegated.pem, tmp_path)


def test_a_proxy_signed_with_sha1_is_taken_and_can_be_used(ca, keys, tmp_path):
    alice = ca.user("Alice")
    (tmp_path / "key").write_bytes(key_pem(alice.key))
    (tmp_path / "offer").write_bytes(offered(keys, ALICE).public_bytes(pki.PEM, PublicFormat.SubjectPublicKeyInfo))
    (tmp_path / "extensions").write_text("proxyCertInfo=critical,language:1.3.6.1.4.1.3536.1.1.1.9\n")
    words = f"x509 -new -force_pubkey offer -subj {ALICE}/CN=7 -set_serial 7 -CAkey key -sha1 -extfile extensions -CA"
    signed = subprocess.check_output([needs.command("openssl"), *words.split(), alice.path], cwd=tmp_path)
    path = proxies.encode_path([alice.certificate, x509.load_pem_x509_certificate(signed)])
    assert logs_in(ca, keys.accept(ALICE, path, True).pem, tmp_path).limited


def test_the_java_clients_recorded_path_is_sound():
    request = needs.shared("gt4/wire/client/delegate.http").read_text()
    path = base64.b64decode(re.search(r">(MII[^<]+)<", request)[1])
    chain = proxies.decode_path(path)
    proxies.check_signatures(chain)
    assert (proxies.identity(chain), proxies.check_policies(chain), len(chain)) == ("/O=Test/CN=Alice", True, 3)
    assert proxies.encode_path(chain) == path


def test_what_is_wrong_is_refused_with_the_reason(ca, keys):
    alice, bob = ca.user("Alice"), ca.user("Bob", signed_key=pki.key("Bob"))

    class Offered:
        """Stands in for a private key that the client does not have."""

        private_bytes = alice.key.private_bytes

        def public_key(self):
            return offered(keys, ALICE)

    def path(made, *issuers):
        return proxies.encode_path([*(each.certificate for each in issuers), made.certificate])

    namesake = ca.user("Alice", signed_key=bob.key)
    for bad, reason in [
        (delegate(keys, alice.path, BOB), "not for the key that this service offers you"),
        (delegate(keys, bob.path), f"a proxy of {BOB}, but you are {ALICE}"),
        (path(namesake.proxy(signed_key=Offered()), alice), "was not signed by"),
        (path(alice.proxy(signed_key=Offered())), "lacks the certificate of the user"),
        (path(alice.proxy(signed_key=Offered(), end=-HOUR), alice), "expired on"),
        (path(alice.proxy(signed_key=Offered(), start=HOUR), alice), "is not valid until"),
        (path(alice.proxy(signed_key=Offered(), info=pki.UNKNOWN_POLICY), alice), "unknown policy"),
        (path(alice.sign(pki.name("Bob"), pki.FULL_PROXY, signed_key=Offered()), alice), "one more CN"),
        (keys.offer(ALICE), "is not a proxy"),
        (b"", "PkiPath"),
    ]:
        with pytest.raises(InvalidRequestFault, match=reason):
            keys.accept(ALICE, bad, True)
    assert keys.accept(ALICE, delegate(keys, bob.path), False).pem


@pytest.mark.filterwarnings("ignore")
@given(st.integers(1, 700), st.integers(1, 255))
def test_a_proxy_with_one_byte_changed_is_refused(ca, keys, back, change):
    path = bytearray(delegate(keys, ca.user("Alice").path))
    path[-back] ^= change
    with pytest.raises(InvalidRequestFault):
        keys.accept(ALICE, bytes(path), True)


def test_a_key_is_replaced_in_time_and_the_one_before_it_still_fits(ca, tmp_path):
    now = [datetime.now(UTC) - 16 * pki.DAY]
    keys, paths = DelegationKeys(tmp_path / "keys", clock=lambda: now[0]), []
    for _ in range(3):
        assert keys.offer(ALICE) == keys.offer(ALICE)
        paths.append(delegate(keys, ca.user("Alice").path))
        now[0] += 8 * pki.DAY
    now[0] = datetime.now(UTC)
    assert keys.accept(ALICE, paths[1], True).pem != keys.accept(ALICE, paths[2], True).pem
    with pytest.raises(InvalidRequestFault, match="read CertificateChain again"):
        keys.accept(ALICE, paths[0], True)
