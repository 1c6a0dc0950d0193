"""A `zeep.Transport` that the user brings."""

import pytest
import requests
import zeep

import wsgram
from wsgram import JobDescription


class Counting(zeep.Transport):
    posts = 0

    def post(self, address, message, headers):
        self.posts += 1
        return super().post(address, message, headers)


def session(**settings):
    made = requests.Session()
    made.trust_env = False
    vars(made).update(settings)
    return made


def test_it_gets_the_clients_credential_and_carries_polls_longer_than_its_timeout(service, tmp_path):
    transport, asked = Counting(operation_timeout=3), []
    transport.session.auth = lambda request: asked.append(request.method) or request
    (tmp_path / "in").write_text("x")
    with service.client(transport=transport, retry_seconds=0) as client:
        job = client.submit(JobDescription("/bin/sleep", ["3.5"]), inputs=[tmp_path / "in"])
        assert job.wait(60).succeeded
        assert (transport.posts, asked) == (2, ["POST", "GET", "POST"])
        assert [path.name for path in job.fetch(into=tmp_path / "out")] == ["in"]
        with pytest.raises(wsgram.ResourceUnknownFault):
            client.info("None")


def test_its_sessions_certificates_are_the_clients_and_it_still_serves_others(service):
    with session(cert=str(service.credential), verify=str(service.ca)) as own:
        with wsgram.Client(service.url, transport=zeep.Transport(session=own)) as client:
            assert (client.security.credential, client.security.trust) == (service.credential, service.ca)
            assert "Fork" in client.managers()
        assert own.get(f"{service.origin}/health", timeout=30).ok


def test_each_client_of_one_transport_checks_the_subject_before_it_sends(service):
    transport = zeep.Transport()
    with service.client(transport=transport) as right, service.client(transport=transport, expect="/CN=x") as wrong:
        assert right.managers()
        with pytest.raises(wsgram.CredentialError, match="not /CN=x"):
            wrong.managers()
        assert not wrong.reached and right.managers()


def test_one_that_goes_round_its_session_is_not_believed(service):
    class Own(zeep.Transport):
        def post(self, address, message, headers):
            with session(cert=str(service.credential), verify=str(service.ca)) as other:
                return other.post(address, message, headers=headers)

    with service.client(transport=Own()) as client, pytest.raises(wsgram.CredentialError, match="not verified"):
        client.managers()


class Pinning(requests.adapters.HTTPAdapter):
    pass


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"verify": False}, "verify=False"),
        ({"verify": "other.pem"}, "trust"),
        ({"cert": "other.pem"}, "credential"),
        ({"cert": ("cert.pem", "key.pem")}, "two files"),
        ({"proxies": {"https": "http://127.0.0.1:1"}}, "proxies"),
        ({"adapters": {"https://": Pinning()}}, "Pinning"),
    ],
)
def test_a_setting_that_would_be_lost_is_refused(service, settings, named):
    with pytest.raises(ValueError, match=named):
        service.client(transport=zeep.Transport(session=session(**settings)))
