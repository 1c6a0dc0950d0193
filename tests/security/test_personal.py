import os
import pwd
import socket
import ssl
from datetime import UTC, datetime, timedelta

import pytest
from OpenSSL import SSL

from tests.support import pki
from wsgram.gsi.contexts import client_context, verify_service
from wsgram.gsi.credentials import read_credential
from wsgram.model.errors import CredentialError, NotAuthorizedFault
from wsgram_service.security.open_gate import OpenGate
from wsgram_service.security.personal import PersonalGate


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state" / "credentials"


def identify(gate, credential, host="localhost"):
    context = client_context(credential, gate.trust)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with pki.handshake(gate.context(), context, host) as (server, _):
        return gate.identify(server)


def test_the_first_start_admits_the_owner_under_every_name(folder):
    gate = PersonalGate(folder, ["Alias.example.org", "192.0.2.1"])
    for host in ("localhost", "127.0.0.1", "::1", socket.gethostname(), "alias.example.org", "192.0.2.1"):
        assert identify(gate, folder / "user.pem", host) == OpenGate().identify(None)
    assert OpenGate().identify(None).accounts == (pwd.getpwuid(os.geteuid()).pw_name,)
    secret = {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir() if b"PRIVATE" in path.read_bytes()}
    assert secret == {"authority.pem": 0o600, "host.pem": 0o600, "user.pem": 0o600}
    with pki.handshake(gate.context(), client_context(None, gate.trust, check_host=False)) as (_, client):
        verify_service(client, "elsewhere", "self", folder / "user.pem")


def test_the_owners_proxies_come_in(folder):
    gate = PersonalGate(folder, [])
    assert identify(gate, pki.grid_proxy(folder / "user.pem")) == OpenGate().identify(None)
    assert identify(gate, pki.grid_proxy(folder / "user.pem", "-limited")).limited


def test_nobody_else_comes_in(folder, tmp_path):
    gate = PersonalGate(folder, [])
    PersonalGate(tmp_path / "other", [])
    own = read_credential(folder / "authority.pem")
    guest = pki.Holder(own.certificate, own.key, tmp_path / "ca").user("Guest")
    for credential, reason in [
        (None, "no client certificate"),
        (tmp_path / "other" / "user.pem", "does not trust /O=wsgram/CN=personal CA"),
        (guest.path, "/O=Grid/CN=Guest is not its owner"),
        (folder / "authority.pem", "is a CA"),
    ]:
        with pytest.raises(NotAuthorizedFault, match=reason):
            identify(gate, credential)
    with pytest.raises(NotAuthorizedFault, match="only over TLS"):
        gate.identify(None)


@pytest.mark.parametrize("days", [300, 4000, 30 * 365, -400])
def test_credentials_are_renewed_however_long_they_lay(folder, days):
    PersonalGate(folder, [], clock=lambda: datetime.now(UTC) - timedelta(days=days))
    gate = PersonalGate(folder, [])
    assert identify(gate, folder / "user.pem") == OpenGate().identify(None)
    assert read_credential(folder / "user.pem").certificate.not_valid_after_utc > datetime.now(UTC) + 360 * pki.DAY


def test_a_running_service_renews_and_a_copy_of_the_old_credential_lasts_until_its_end(folder, tmp_path):
    now = [datetime.now(UTC) - 300 * pki.DAY]
    gate = PersonalGate(folder, [], clock=lambda: now[0])
    copy, shown = tmp_path / "copy.pem", gate.credential
    copy.write_bytes((folder / "user.pem").read_bytes())
    gate.refresh()
    assert ((folder / "user.pem").read_bytes(), gate.credential) == (copy.read_bytes(), shown)
    now[0] = datetime.now(UTC)
    gate.refresh()
    assert gate.credential != shown
    with pki.handshake(gate.context(), client_context(copy, gate.trust)) as (server, _):
        assert gate.identify(server) == identify(gate, folder / "user.pem")
        now[0] += 100 * pki.DAY
        with pytest.raises(NotAuthorizedFault, match="expired on"):
            gate.identify(server)
    assert identify(gate, folder / "user.pem") == OpenGate().identify(None)


def test_damage_is_mended_or_named(folder):
    PersonalGate(folder, [])
    trusted = (folder / "ca.pem").read_bytes()
    (folder / "ca.pem").unlink()
    (folder / "user.pem").write_text("")
    (folder / "authority.pem").chmod(0o644)
    assert identify(PersonalGate(folder, ["new.example.org"]), folder / "user.pem", "new.example.org").subject
    assert (folder / "ca.pem").read_bytes() == trusted
    assert (folder / "authority.pem").stat().st_mode & 0o777 == 0o600
    with pytest.raises(CredentialError, match="without a scheme or a port"):
        PersonalGate(folder, ["https://name:8443"])
    (folder / "authority.pem").write_text("")
    with pytest.raises(CredentialError, match=r"authority\.pem.*remove that file"):
        PersonalGate(folder, [])
    (folder / "version").write_text("2")
    with pytest.raises(CredentialError, match="newer wsgram"):
        PersonalGate(folder, [])


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_no_session_is_resumed(folder, version):
    gate = PersonalGate(folder, [])
    context = client_context(pki.grid_proxy(folder / "user.pem"), gate.trust)
    context.maximum_version = version
    session = None
    for _ in range(2):
        with pki.handshake(gate.context(), context, session=session) as (server, client):
            server.send(b"x")
            client.recv(1)
            assert not client.session_reused
            assert gate.identify(server) == OpenGate().identify(None)
            server.set_shutdown(SSL.SENT_SHUTDOWN)
            session = client.session


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
def test_tls_before_1_2_is_refused(folder):
    gate = PersonalGate(folder, [])
    context = client_context(folder / "user.pem", gate.trust)
    context.set_ciphers("ALL:@SECLEVEL=0")
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"), pki.handshake(gate.context(), context):
        pass
