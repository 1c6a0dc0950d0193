import re

import pytest

from tests.support.globusrun import Globusrun
from tests.support.jobs import shell
from wsgram import Endpoint, MultiJobDescription
from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.staging import CleanUp, Deletion

HAS_PROXY = 'grep -q "PRIVATE KEY" "$X509_USER_PROXY"'
DELEGATING = "Delegating user credentials...Done.\n"
CLEANING = "Cleaning up any delegated credentials...Done.\n"


def exists(client, credential):
    try:
        return bool(client.delegated(credential).termination_time())
    except ResourceUnknownFault:
        return False


def delegated_in(debug):
    return re.search(r"RequestSecurityTokenResponse.*DelegationKey[^>]*>([^<]+)<", debug)[1]


@pytest.fixture
def staging_job(globusrun, tmp_path):
    (tmp_path / "litter").touch()
    return globusrun.file(shell(HAS_PROXY, clean_up=CleanUp([Deletion((tmp_path / "litter").as_uri())])))


def test_automatic_delegations_go_with_the_job(globusrun, client, staging_job):
    made = globusrun("-submit", "-b", "-J", "-S", "-o", "job.epr", "-f", staging_job)
    assert made.stderr.startswith(f"{DELEGATING}Submitting job...Done.\n")
    job = client.job(globusrun.job_id())
    assert job.wait(60).succeeded
    credentials = {job.description().job_credential, job.description().staging_credential}
    assert [exists(client, each) for each in credentials] == [True, True]
    assert globusrun("-kill", "-j", "job.epr").stderr.endswith(f"Destroying job...Done.\n{CLEANING}")
    assert [exists(client, each) for each in credentials] == [False, False]


def test_earlier_delegations_are_used_and_kept(globusrun, client, staging_job, tmp_path):
    earlier = {flag: client.delegate().endpoint for flag in ("-Jf", "-Sf", "-Tf")}
    for flag, endpoint in earlier.items():
        (tmp_path / flag[1:]).write_text(endpoint.handle)
    words = (word for flag in earlier for word in (flag, flag[1:]))
    made = globusrun("-submit", "-b", "-J", "-S", *words, "-o", "job.epr", "-f", staging_job)
    sent = client.job(globusrun.job_id()).description()
    assert [sent.job_credential, sent.staging_credential, sent.clean_up.credential] == list(earlier.values())
    assert "delegat" not in (made.stderr + globusrun("-monitor", "-j", "job.epr").stderr).lower()
    assert all(exists(client, each) for each in earlier.values())


def test_a_delegation_that_no_job_uses_is_removed(globusrun, client, tmp_path):
    refused = globusrun("-submit", "-dbg", "-J", "-Ft", "Slrum", "-c", "true", code=255)
    assert not exists(client, delegated_in(refused.stderr))
    first, again = (globusrun("-submit", "-dbg", "-b", "-J", "-I", str(tmp_path), "-c", "true") for _ in range(2))
    assert first.stdout == again.stdout
    assert [exists(client, delegated_in(done.stderr)) for done in (first, again)] == [True, False]


def test_killing_a_sub_job_spares_the_multi_jobs_credential(globusrun, client):
    job = globusrun.file(MultiJobDescription([shell(HAS_PROXY), shell(HAS_PROXY)]))
    made = globusrun("-submit", "-b", "-Sf", "unread", "-o", "job.epr", "-f", job)
    assert DELEGATING in made.stderr and "-Sf has no effect" in made.stderr and "ManagedMultiJobService<" in made.stdout
    multi = client.job(globusrun.job_id())
    assert multi.wait(60).succeeded
    credential = multi.description().defaults.job_credential
    globusrun("-kill", "-j", multi.sub_jobs()[0].endpoint.handle)
    assert exists(client, credential)
    assert globusrun("-monitor", "-s", "-j", "job.epr").stderr.endswith(CLEANING)
    assert not exists(client, credential)


@pytest.mark.long
def test_a_sub_job_at_another_service_is_streamed(start_service, tmp_path):
    far = start_service(secure=False)
    near = start_service(secure=False)
    globusrun = Globusrun(near, tmp_path)
    job = globusrun.file(MultiJobDescription([shell("echo far", factory=Endpoint(far.url)), shell("echo near")]))
    assert globusrun("-submit", "-s", "-F", near.url, "-f", job).stdout == "far\nnear\n"
