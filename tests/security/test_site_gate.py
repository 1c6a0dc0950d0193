import dataclasses
import os
import sys
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from cryptography import x509

from tests.support import pki
from tests.support.service import eventually
from wsgram.gsi.contexts import client_context
from wsgram.gsi.credentials import read_credential
from wsgram.model.errors import CredentialError, NotAuthorizedFault
from wsgram_service.config.settings import SiteSettings
from wsgram_service.security.gate import Caller
from wsgram_service.security.mapfile import read_mapfile
from wsgram_service.security.site import SiteGate, problems

ALICE = Caller("/O=Grid/CN=Alice", ("daemon", "bin"))


@pytest.fixture
def site(tmp_path):
    ca = pki.authority(tmp_path)
    host = ca.host(x509.DNSName("localhost")).path
    settings = SiteSettings(
        host,
        host,
        tmp_path / "cas",
        tmp_path / "map",
        run_as="nobody",
        become=("env", "{account}"),
        agent=Path(sys.executable),
    )
    ca_file = ca.install(settings.trusted_cas)
    settings.grid_mapfile.write_text('"/O=Grid/CN=Alice" daemon,bin\n')
    return SimpleNamespace(ca=ca, ca_file=ca_file, settings=settings, alice=ca.user("Alice"), gate=SiteGate(settings))


def connected(site, credential):
    return pki.handshake(site.gate.context(), client_context(getattr(credential, "path", credential), site.ca.path))


def verdict(site, server):
    try:
        return site.gate.identify(server)
    except NotAuthorizedFault as fault:
        return str(fault)


def ask(site, credential):
    with connected(site, credential) as (server, _):
        return verdict(site, server)


def becomes(site, server, wanted):
    return eventually(lambda: str(wanted) in str(verdict(site, server)))


def test_real_proxies(site):
    proxy, limited = pki.grid_proxy(site.alice.path), pki.grid_proxy(site.alice.path, "-limited")
    assert ask(site, site.alice) == ask(site, proxy) == ask(site, pki.grid_proxy(proxy)) == ALICE
    assert ask(site, limited) == dataclasses.replace(ALICE, limited=True)
    assert "independent proxy" in ask(site, pki.grid_proxy(site.alice.path, "-independent"))
    assert "grid-proxy-init -rfc" in ask(site, pki.grid_proxy(site.alice.path, "-old"))
    assert "is refused" in ask(site, pki.grid_proxy(site.alice.path, "-draft"))


def test_a_further_proxy_gains_nothing(site):
    def extended(*options):
        made = read_credential(path := pki.grid_proxy(site.alice.path, *options))
        return pki.Holder(made.certificate, made.key, path, tuple(reversed(made.chain))).proxy()

    assert ask(site, extended("-limited")).limited
    assert "independent proxy" in ask(site, extended("-independent"))
    assert ask(site, extended("-path-length", "1")) == ALICE
    assert "path length" in ask(site, extended("-path-length", "1").proxy())


def test_each_refusal_has_its_reason(site, tmp_path):
    ca, bob = site.ca, site.ca.user("Bob")
    for credential, reason in [
        (None, "no client certificate"),
        (bob, "/O=Grid/CN=Bob is not in this site's grid-mapfile"),
        (bob.proxy("Alice"), "/O=Grid/CN=Bob is not in"),
        (bob.user("Alice"), "is refused"),
        (bob.sign(pki.name("Alice", "1"), pki.FULL_PROXY), "is refused"),
        (ca.user("Alice", end=-pki.DAY / 2), "/O=Grid/CN=Alice expired on"),
        (ca.user("Alice", end=-pki.DAY / 2).proxy(), "/O=Grid/CN=Alice expired on"),
        (site.alice.proxy(end=-pki.DAY / 2), "/O=Grid/CN=Alice/CN=1 expired on"),
        (site.alice.proxy(start=pki.DAY / 2), "check both machines' clocks"),
        (site.alice.proxy(info=pki.UNKNOWN_POLICY), "unknown policy"),
        (ca.user("Alice", x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])), "not meant for a TLS client"),
        (pki.authority(tmp_path, "Other CA").user("Alice"), "does not trust /O=Grid/CN=Other CA"),
        (pki.authority(tmp_path, "CA", "another key").user("Alice"), "signature failure"),
        (pki.authority(tmp_path, "Alice"), "does not trust /O=Grid/CN=Alice"),
    ]:
        assert reason in str(ask(site, credential))


def test_a_short_key_is_refused(site):
    context = client_context(None, site.ca.path)
    context.set_ciphers("DEFAULT:@SECLEVEL=1")
    context.load_cert_chain(site.alice.proxy(signed_key=pki.key("short", 1024)).path)
    with pki.handshake(site.gate.context(), context) as (server, _):
        assert "has 1024 bits" in verdict(site, server)


def test_expiry_reaches_an_open_connection(site):
    now = [datetime.now(UTC)]
    site.gate = SiteGate(site.settings, clock=lambda: now[0])
    with connected(site, site.alice.proxy(end=pki.DAY / 24)) as (server, _):
        assert verdict(site, server) == ALICE
        now[0] += pki.DAY / 12
        assert "expired on" in verdict(site, server)


def test_crls_reach_an_open_connection_and_a_bad_one_fails_safe(site, tmp_path):
    crl = site.ca_file.with_suffix(".r0")
    with connected(site, site.alice.proxy()) as (server, _):
        for content, wanted in [
            (site.ca.crl(), ALICE),
            (site.ca.crl(site.alice), "/O=Grid/CN=Alice was revoked"),
            (site.ca.crl()[:200], "cannot be read"),
            (site.ca.crl(end=-pki.DAY), "fetch a new one"),
            (pki.authority(tmp_path, "CA", "another key").crl(), "bad signature"),
            (b"", "cannot be read"),
        ]:
            crl.write_bytes(content)
            site.gate.refresh()
            assert str(wanted) in str(verdict(site, server))
        crl.write_bytes(site.ca.crl())
        assert becomes(site, server, ALICE)
        site.ca_file.unlink()
        assert becomes(site, server, "cannot read its trusted CAs")


def test_subordinate_cas_and_signing_policies(site):
    subordinate = site.ca.subordinate("Sub CA")
    alice = subordinate.user("Alice")
    assert ask(site, alice) == ALICE
    policy = site.ca_file.with_suffix(".signing_policy")
    start = (
        "# it's a comment\n access_id_CA  X509  '/O=Grid/CN=CA'\r\n pos_rights globus CA:sign\n cond_subjects globus "
    )
    for text, credential, wanted in [
        (start + """'"/O=Other/*" "/O=Grid/*"'""", site.alice.proxy(), ALICE),
        (start + """'"/O=Grid/CN=Alic?"'""", site.alice, ALICE),
        (start + """'"/O=Grid/CN=Ali" "/O=Other/*"'""", site.alice, "does not let it sign /O=Grid/CN=Alice"),
        (start + """'"/O=Grid/*"'""", alice, "must list it too"),
        (start.replace("CN=CA", "CN=Another") + "'*'", site.alice, "sign nothing"),
        (start + "'*", site.alice, "is not a signing policy"),
        (start + "'*'", site.alice, ALICE),
    ]:
        policy.write_text(text)
        site.gate.refresh()
        assert str(wanted) in str(ask(site, credential))
    subordinate.install(site.settings.trusted_cas)
    site.gate.refresh()
    assert ask(site, alice) == ALICE
    site.ca_file.with_suffix(".r0").write_bytes(site.ca.crl(subordinate))
    site.gate.refresh()
    assert "/O=Grid/CN=Sub CA was revoked" in ask(site, alice)


def test_the_grid_mapfile_is_followed_and_never_gives_root(site):
    path = site.settings.grid_mapfile
    with connected(site, site.alice) as (server, _):
        for accounts, wanted in [
            ("bin", Caller(ALICE.subject, ("bin",))),
            ("root,bin", "uid 0"),
            ("daemon,root,nobody,absent-account,bin", ALICE),
            ("nobody", "the service's own"),
            ("absent-account,bin", "there is no account"),
            ("#0", "is not in this site's grid-mapfile"),
            ('daemon,bin\n"/O=Grid/CN=Broken', ALICE),
        ]:
            path.write_text(f'"/O=Grid/CN=Alice" {accounts}\n')
            assert becomes(site, server, wanted)
        path.chmod(0o666)
        assert becomes(site, server, "admits nobody")
        path.chmod(0o644)
        assert becomes(site, server, ALICE)
        path.unlink()
        assert becomes(site, server, "admits nobody")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_grid_mapfile_as_people_save_it(tmp_path, encoding):
    path = tmp_path / "map"
    lines = [
        '  "/O=Grid/CN=Jörg" \t a , b,  # since May',
        r'"/O=Grid/CN=J\xC3\xB6rg" c,a',
        "",
        "/O=Grid/CN=Plain/Email=p@x p",
        "/O=Grid/CN=Two Words t",
        '"/O=Grid/CN=Pool" .atlas',
        '"/O=Grid/CN=Option" -u',
    ]
    path.write_bytes("\r\n".join(lines).encode(encoding))
    found = read_mapfile(path)
    assert found.accounts == {"/O=Grid/CN=Jörg": ("a", "b", "c"), "/O=Grid/CN=Plain/emailAddress=p@x": ("p",)}
    assert [problem.partition(": ")[0] for problem in found.problems] == [f"{path}:{n}" for n in (5, 6, 7)]


def test_a_new_host_certificate_is_taken_and_a_broken_one_is_not(site):
    path = site.settings.host_certificate
    path.write_text("half written")
    assert ask(site, site.alice) == ALICE
    os.replace(site.ca.host(x509.DNSName("new.example.org")).path, path)
    with pki.handshake(site.gate.context(), client_context(None, site.ca.path), "new.example.org") as (_, client):
        assert client.getpeercert()["subjectAltName"] == (("DNS", "new.example.org"),)


def test_a_site_that_cannot_start_names_the_file(site, tmp_path):
    open_key = site.ca.host()
    open_key.path.chmod(0o644)
    expired = site.ca.user("host/old", end=-pki.DAY / 2).path
    for changes in [
        {"host_certificate": tmp_path / "absent"},
        {"host_key": site.ca.path},
        {"host_key": open_key.path},
        {"host_key": expired, "host_certificate": expired},
        {"trusted_cas": tmp_path},
        {"grid_mapfile": tmp_path / "absent"},
    ]:
        settings = dataclasses.replace(site.settings, **changes)
        with pytest.raises(CredentialError) as raised:
            SiteGate(settings)
        assert str(next(iter(changes.values()))) in str(raised.value)
        assert str(raised.value) in problems(settings)


def test_problems_are_listed_together(site):
    (expiry,) = problems(site.settings)
    assert "ends on" in expiry
    site.settings.grid_mapfile.write_text('nonsense\n"/CN=A" root\n')
    site.ca_file.with_suffix(".r0").write_text("nonsense")
    site.ca_file.with_name("00000000.0").write_text("nonsense")
    found = problems(dataclasses.replace(site.settings, run_as="root", become=("env",), agent=site.ca_file))
    wanted = ["ends on", "00000000.0", ".r0 cannot be read", "map:1:", "uid 0", "run_as:", "become:", "agent:"]
    assert [part in problem for part, problem in zip(wanted, found, strict=True)] == [True] * len(wanted)
