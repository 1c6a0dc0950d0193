"""A wrong clock is named, and not taken for a wrong CA or a wrong credential."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from socket import create_server

import pytest
from cryptography import x509
from OpenSSL import SSL

import wsgram
from tests.support import pki
from tests.support.commands import called

AHEAD = {"start": pki.DAY, "end": 2 * pki.DAY}


def refusal(ca, host, user):
    context = pki.showing(host)
    context.load_verify_locations(ca.path)
    context.set_verify(SSL.VERIFY_PEER)

    def serve():
        with listening.accept()[0] as sock:
            server = SSL.Connection(context, sock)
            server.set_accept_state()
            with suppress(SSL.Error):
                server.do_handshake()
            with suppress(OSError):
                while sock.recv(2**16):  # closing on unread data would lose the alert
                    pass

    with create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor(1) as pool:
        pool.submit(serve)
        url = f"127.0.0.1:{listening.getsockname()[1]}"
        client = wsgram.Client(url, credential=user.path, trust=ca.path, expect="/O=Grid/CN=host", transport="direct")
        with client, pytest.raises(wsgram.CredentialError) as caught:
            client.managers()
    return str(caught.value)


def test_a_service_whose_certificate_is_not_yet_valid(tmp_path):
    ca = pki.authority(tmp_path)
    said = refusal(ca, ca.user("host", x509.SubjectAlternativeName([x509.DNSName("a")]), **AHEAD), ca.user("me"))
    assert "not yet valid, by this machine's clock" in said and "--trust" not in said


def test_a_credential_that_is_not_yet_valid(tmp_path, service):
    ca = pki.authority(tmp_path)
    user = ca.user("me", **AHEAD)
    said = refusal(ca, ca.user("host"), user)
    assert "is not valid until" in said and "clocks" in said and "--credential" not in said
    assert "this machine's clock says" in called(service, "doctor", "--credential", user.path).stdout
