from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.service import eventually
from tests.support.site import ALICE
from wsgram.gsi.credentials import read_chain, read_credential
from wsgram.gsi.proxies import describe
from wsgram.model.description import JobDescription
from wsgram.model.errors import ResourceUnknownFault
from wsgram.model.faults import FaultKind
from wsgram.wire import dom

HOUR = timedelta(hours=1)


def test_a_job_has_its_proxy_until_it_ends(site):
    traffic = []
    with site.client(site.alice, trace=traffic.append) as alice:
        credential = alice.delegate(HOUR)
        script = JobDescription("/bin/sh", arguments=["-c", 'echo "$X509_USER_PROXY"; exec sleep 300'])
        job = alice.submit(replace(script, job_credential=credential.endpoint))
        path = Path(eventually(job.output).decode().strip())
        assert eventually(lambda: list(map(dom.text, job.port.get_resource_property("exec:credentialPath")))) == [
            str(path)
        ]
        assert (path.owner(), path.stat().st_mode & 0o777) == (ALICE, 0o600)
        first = describe(path)
        assert (first.identity, first.kind) == (describe(site.alice).identity, "proxy")
        assert credential.termination_time() == first.expires <= datetime.now(UTC) + HOUR
        others = (site.alice, site.config.with_name("hostcert.pem"))
        assert read_credential(path).key.public_key() not in [read_chain(each)[-1].public_key() for each in others]
        with site.client(path) as from_the_job:
            assert from_the_job.job(job.id).status().account == ALICE

        credential.refresh(3 * HOUR)
        eventually(lambda: describe(path).expires > first.expires + HOUR)
        assert credential.termination_time() == describe(path).expires
        assert path.stat().st_mode & 0o777 == 0o600
        job.terminate()
        job.wait(60)
        assert not path.exists()
    assert not any(b"PRIVATE KEY" in message for message in traffic)


@pytest.mark.parametrize("end", ["destroyed", "expired", "shortened"])
def test_a_credential_that_has_ended_starts_nothing(alice, end):
    credential = alice.delegate(timedelta(seconds=3) if end == "expired" else HOUR)
    if end == "destroyed":
        credential.destroy()
    elif end == "shortened":
        credential.port.set_termination_time(timedelta(seconds=1))

    def gone():
        try:
            credential.termination_time()
        except ResourceUnknownFault:
            return True

    eventually(gone)
    status = alice.submit(JobDescription("/bin/true", job_credential=credential.endpoint)).wait(60)
    assert (status.fault.kind, status.ran) == (FaultKind.INVALID_CREDENTIALS, False)
