import contextlib
import os
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs, pki
from wsgram.gsi import proxies
from wsgram.gsi.credentials import Credential
from wsgram.model.errors import CredentialError

HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def alice(tmp_path_factory):
    return pki.authority(tmp_path_factory.mktemp("pki")).user("Alice")


def sign(path, lifetime=HOUR, **options):
    return proxies.sign_proxy(path, pki.key("delegated").public_key(), lifetime, **options)


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ([], "proxy"),
        (["-limited"], "limited proxy"),
        (["-independent"], "independent proxy"),
        (["-old"], "proxy"),
        (["-old", "-limited"], "limited proxy"),
        (["-draft"], "proxy with an unknown policy"),
    ],
)
def test_real_proxies_are_described(alice, options, kind):
    info = proxies.describe(pki.grid_proxy(alice.path, "-valid", "2:00", *options))
    assert (info.identity, info.kind) == ("/O=Grid/CN=Alice", kind)
    assert info.subject.startswith("/O=Grid/CN=Alice/CN=")
    assert HOUR < info.expires - datetime.now(UTC) <= 2 * HOUR


@pytest.mark.parametrize(
    ("signer", "limited", "kind"),
    [
        (None, False, "RFC 3820 compliant impersonation proxy"),
        (None, True, "RFC 3820 compliant limited proxy"),
        ("-limited", False, "RFC 3820 compliant limited proxy"),
        ("-old", False, "full legacy globus proxy"),
    ],
)
def test_globus_reads_our_proxies(alice, tmp_path, signer, limited, kind):
    chain = sign(pki.grid_proxy(alice.path, signer) if signer else alice.path, limited=limited)
    assert chain[0] == alice.certificate
    assert proxies.decode_path(proxies.encode_path(chain)) == chain
    path = tmp_path / "proxy.pem"
    path.write_bytes(Credential(chain, pki.key("delegated")).pem())
    path.chmod(0o600)
    words = [needs.command("grid-proxy-info"), "-file", path, "-type", "-identity"]
    shown = subprocess.check_output(words, text=True, env={**os.environ, "X509_CERT_DIR": str(tmp_path)})
    assert shown.splitlines() == [kind, "/O=Grid/CN=Alice"]


def test_a_proxy_ends_no_later_than_its_signer(alice):
    assert sign(alice.path, timedelta.max)[-1].not_valid_after_utc == alice.certificate.not_valid_after_utc
    assert sign(alice.path)[-1].not_valid_after_utc <= datetime.now(UTC) + HOUR


def test_what_cannot_delegate_says_why(alice):
    for path, lifetime, reason in [
        (alice.path, timedelta(0), "more than zero"),
        (alice.proxy(end=-HOUR).path, HOUR, "expired on"),
        (pki.grid_proxy(alice.path, "-independent"), HOUR, "independent proxy"),
        (pki.grid_proxy(pki.grid_proxy(alice.path, "-path-length", "1")), HOUR, "allows only 1 more"),
        (alice.path.with_name("absent"), HOUR, "No such file"),
    ]:
        with pytest.raises(CredentialError, match=reason):
            sign(path, lifetime)


@given(st.binary(max_size=40), st.integers(0, 600))
def test_a_damaged_path_gets_a_clear_error(alice, noise, cut):
    whole = proxies.encode_path([alice.certificate])
    for damaged in (noise, whole[:cut], whole + b"\0" + noise):
        with pytest.raises(CredentialError, match="PkiPath"):
            proxies.decode_path(damaged)
    with contextlib.suppress(CredentialError):
        assert len(proxies.decode_path(whole[:cut] + noise + whole[cut + len(noise) :])) == 1
