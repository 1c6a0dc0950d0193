import os
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

import wsgram
from tests.support.jobs import shell
from tests.support.service import eventually
from wsgram import JobDescription, MultiJobDescription, State
from wsgram.gsi.locations import heading
from wsgram.ports import JobPort
from wsgram.submission import top_level, with_credentials
from wsgram.wire.names import clark

TRUE = JobDescription("/bin/true")
HELD = JobDescription("/bin/true", hold_state="Pending")


@pytest.mark.parametrize("transport", ["zeep", "direct"])
def test_submit_and_wait_are_two_requests(service, transport):
    messages = []
    with service.client(transport=transport, trace=messages.append) as client:
        job = client.submit(shell(r"printf 'a\377'; echo b >&2; exit 3"))
        status = job.wait(60)
        assert len(messages) == 4
        assert (status.state, status.exit_code, status.succeeded) == (State.DONE, 3, False)
        assert (job.output(), job.output("stderr")) == (b"a\xff", b"b\n")


def test_proxy_variables_are_ignored(service, monkeypatch):
    for name in ("https_proxy", "HTTPS_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, "http://not a proxy")
    monkeypatch.setenv("no_proxy", "")
    with service.client() as client:
        assert "Fork" in client.managers()


def test_faults_are_classes(client):
    with pytest.raises(wsgram.UnknownManagerFault, match="Slrum"):
        client.submit(TRUE, "Slrum")
    with pytest.raises(wsgram.UnableToSetTerminationTimeFault):
        client.submit(TRUE, termination_time=timedelta(hours=-1))
    with pytest.raises(wsgram.InvalidPathFault):
        client.submit(JobDescription("/no/such")).wait(60).check()
    for call in (wsgram.Job.status, wsgram.Job.wait, wsgram.Job.destroy):
        with pytest.raises(wsgram.ResourceUnknownFault):
            call(client.job(str(uuid.uuid4())))
    with pytest.raises(TypeError, match="JobDescription"):
        client.submit("/bin/true")


def test_finding_a_job(client):
    name = str(uuid.uuid4())
    jobs = [client.submit(JobDescription("/bin/true", name=name, hold_state="Pending")) for _ in range(17)]
    first = jobs[0]
    for key in (first.id[:12], first.id.upper(), f"uuid:{first.id}\n", first.endpoint, first.endpoint.handle):
        assert client.job(key).status().id == first.id
    letters = [job.id[0] for job in jobs]
    with pytest.raises(wsgram.AddressError, match="several"):
        client.job(max(letters, key=letters.count))
    with pytest.raises(wsgram.ResourceUnknownFault):
        client.job("%")
    assert [status.id for status in client.jobs(name=name, page_size=5)] == [job.id for job in jobs[::-1]]
    first.release()
    first.wait(60)
    assert len(list(client.jobs(unfinished=True, name=name))) == 16
    assert [status.id for status in client.jobs(states=["Done"], name=name)] == [first.id]
    assert not list(client.jobs(unfinished=True, states=["Done"]))
    for job in jobs:
        job.destroy()


def test_a_wait_that_times_out_leaves_the_job(client):
    job = client.submit(JobDescription("/bin/true", queue_hold=True))
    with pytest.raises(wsgram.WaitTimeoutError):
        job.wait(0.05)
    job.release()
    assert job.wait(60).succeeded


def test_stream_suspend_resume_terminate(client):
    job = client.submit(shell("echo early; exec sleep 100"))
    pieces = job.stream()
    assert next(pieces) == b"early\n"
    changes = job.changes(60)
    assert any(status.state is State.ACTIVE for status in changes)
    job.suspend()
    assert any(status.state is State.SUSPENDED for status in changes)
    job.resume()
    assert job.status().state is State.ACTIVE
    job.terminate()
    assert list(changes)[-1].fault.cause is wsgram.Cause.CANCELLED
    assert list(pieces) == []
    assert b"".join(job.stream(offset=2)) == b"rly\n"


def test_large_output(client):
    job = client.submit(JobDescription("seq", [500_000]))
    assert b"".join(job.stream()).split() == [b"%d" % n for n in range(1, 500_001)]


def test_termination_time(client):
    when = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
    job = client.submit(TRUE, termination_time=when)
    assert job.status().termination_time == when
    assert job.set_termination_time(None) is None
    assert job.status().termination_time is None


def test_multi_job_and_its_manager(client):
    multi = MultiJobDescription([JobDescription(arguments=[n]) for n in "ab"], JobDescription("/bin/echo"))
    job = client.submit(multi, "fork")
    assert job.wait(60).manager == "Multi"
    assert [part.output() for part in job.sub_jobs()] == [b"a\n", b"b\n"]
    assert [part.arguments for part in job.description().sub_jobs] == [("a",), ("b",)]


def test_the_manager_of_a_description_can_be_overridden(client):
    elsewhere = JobDescription("/bin/true", factory=wsgram.Endpoint(client.url, "Nowhere"))
    with pytest.raises(wsgram.UnknownManagerFault):
        client.submit(elsewhere)
    assert client.submit(elsewhere, "Fork").wait(60).succeeded


def test_inputs_and_outputs(client, tmp_path):
    data = os.urandom(300_000)
    (tmp_path / "in.bin").write_bytes(data)
    options = {"inputs": [tmp_path / "in.bin"], "outputs": ["out"], "job_id": str(uuid.uuid4())}
    job = client.submit(shell("mkdir out; cp in.bin out/copy"), **options)
    assert job.wait(60).succeeded
    assert client.submit(shell("mkdir out; cp in.bin out/copy"), **options) == job
    assert [path.read_bytes() for path in job.fetch(into=tmp_path / "back")] == [data]


def test_bad_files_make_no_job_and_a_broken_upload_ends_it(client, tmp_path):
    named = JobDescription("/bin/true", name=str(uuid.uuid4()))
    with pytest.raises(wsgram.InputError):
        client.submit(named, inputs=[tmp_path / "missing"])
    with pytest.raises(wsgram.DescriptionError, match="workspace"):
        client.submit(named, outputs=["../escape"])
    assert not list(client.jobs(name=named.name))
    (tmp_path / "big").write_bytes(bytes(8 << 20))
    with pytest.raises(ZeroDivisionError):
        client.submit(named, inputs=[tmp_path / "big"], progress=lambda *_: 1 / 0)
    (status,) = client.jobs(name=named.name)
    assert not client.job(status.id).wait(60).ran


def test_delegation(client):
    credential = client.delegate(timedelta(hours=1))
    before = credential.termination_time()
    client.delegated(credential.endpoint.handle).refresh(timedelta(hours=3))
    assert credential.termination_time() > before + timedelta(hours=1)
    job = client.submit(shell('grep -c "PRIVATE KEY" "$X509_USER_PROXY"', job_credential=credential.endpoint))
    assert job.wait(60).succeeded
    credential.destroy()
    with pytest.raises(wsgram.ResourceUnknownFault):
        credential.termination_time()


def test_it_delegates_only_what_a_description_needs(client):
    def asked(description):
        result = with_credentials(
            description, client.url, lambda limited: wsgram.Endpoint("limited" * limited or "full")
        )
        top = top_level(result)
        return [each and each.address for each in (top.job_credential, top.staging_credential)]

    def sub_job_at(url):
        return MultiJobDescription([JobDescription("x", factory=wsgram.Endpoint(url, "Fork"))])

    staged = JobDescription("x", stage_in=wsgram.Staging([wsgram.Transfer("gsiftp://h/a", "file:///b")]))
    assert asked(TRUE) == asked(sub_job_at(client.url)) == [None, None]
    assert asked(staged) == asked(MultiJobDescription([TRUE, staged])) == [None, "limited"]
    assert asked(sub_job_at("https://other.example:8443/f")) == ["full", None]


def test_jobs_with_gsiftp_urls_share_a_delegation(client):
    staging = wsgram.Staging([wsgram.Transfer("gsiftp://localhost/never-read", "file:///never-written")])
    jobs = [client.submit(JobDescription("/bin/true", stage_in=staging, hold_state="StageIn")) for _ in range(2)]
    (credential,) = {job.description().staging_credential for job in jobs}
    assert client.delegated(credential).termination_time() > datetime.now(UTC) + timedelta(hours=23)
    for job in jobs:
        job.destroy()


def test_a_credential_that_names_its_site(service, tmp_path, monkeypatch):
    (tmp_path / "me.pem").write_bytes(heading(service.url) + service.credential.read_bytes().partition(b"\n")[2])
    monkeypatch.setenv("WSGRAM_STATE_DIR", str(tmp_path / "unused"))
    monkeypatch.delenv("X509_CERT_DIR", raising=False)
    with wsgram.Client(credential=tmp_path / "me.pem") as client:
        assert (client.url, "Fork" in client.managers()) == (service.url, True)
    assert not (tmp_path / "unused").exists()


def test_ports_and_the_zeep_proxy(client):
    job = client.submit(HELD)
    port = client.port(JobPort, job.endpoint)
    eventually(lambda: job.status().holding)
    assert [n.text for n in port.get_multiple_resource_properties("types:state", clark("types:holding"))] == [
        "Pending",
        "true",
    ]
    assert port.query_resource_properties("//t:state", {"t": etree.QName(clark("types:state")).namespace})[0].text
    assert port.get_current_message().findtext(".//{*}state") == "Pending"
    assert port.register(b"1 x") == 0
    with pytest.raises(wsgram.InvalidResourcePropertyQNameFault):
        port.get_resource_property("types:colour")
    port.service.release()
    assert job.wait(60).succeeded
    assert port.terminate() is True
    assert port.control.readOutput(stream="stdout").ended
    assert client.factory().control.listJobs(idPrefix=job.id).status[0].state == "Done"


def test_threads_share_a_client(client):
    def run(number):
        job = client.submit(JobDescription("/bin/echo", [number]))
        job.wait(60)
        return int(job.output())

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(run, range(40))) == list(range(40))


def test_close_ends_the_waits_of_other_threads(service, client):
    job, sent = client.submit(HELD), threading.Event()
    other = service.client(transport="direct", trace=lambda _: sent.set())
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(other.job(job.id).wait)
        sent.wait(30)
        other.close()
        assert isinstance(waiting.exception(30), wsgram.ClientClosedError)
    job.destroy()
