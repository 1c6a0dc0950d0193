"""Creation, holds, lifetime and the ends of a job."""

import uuid
from datetime import datetime

import pytest

from tests.support.service import alive, eventually
from tests.support.soap import Fault, Resource, description, find, in_seconds, name, refused, states, text

XSI_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"


def until(time):
    return f"<job:InitialTerminationTime>{time.isoformat()}</job:InitialTerminationTime>"


def terminate(job, destroy=False):
    fields = (
        f"<term:destroyAfterCleanup>{str(destroy).lower()}</term:destroyAfterCleanup>"
        "<term:continueNotifying>true</term:continueNotifying>"
        "<term:destroyDelegatedCredentials>false</term:destroyDelegatedCredentials>"
    )
    return text(job.call(f"<term:terminate>{fields}</term:terminate>"), "term:terminationCompleted")


@pytest.fixture
def sleeper(factory, tmp_path):
    """A running job, and its process."""
    file = tmp_path / "pid"
    job = factory.submit(description("/bin/sh", "-c", 'echo $$ >"$0"; exec sleep 100', file)).reaches("Active")
    return job, int(eventually(lambda: file.exists() and file.read_text()))


def test_without_a_resource_id_the_description_chooses_the_factory(plain):
    single = Resource(plain.url).submit(description("/bin/true"))
    multi = Resource(plain.url).submit(description("/bin/true", more=description(), tag="multiJob"))
    assert [job.reaches("Done").get("wg:status")[0].get("manager") for job in (single, multi)] == ["Fork", "Multi"]


@pytest.mark.parametrize(
    ("manager", "job", "code", "words"),
    [
        ("Fork", "", "InvalidRequestFault", "job"),
        ("Slrum", description("/bin/true"), "UnknownManagerFault", "Slrum.*Fork"),
        ("Multi", description("/bin/true"), "InvalidRequestFault", "(?i)multi"),
        ("Fork", description("/bin/true", more="<desc:argumnet/>"), "InvalidRequestFault", "argumnet"),
        ("Fork", "<job:Priority>1</job:Priority>" + description("/bin/true"), "InvalidRequestFault", "Priority"),
        ("Fork", description("/bin/true") * 2, "InvalidRequestFault", "job"),
        ("Fork", description("/bin/true", more="<types:localUserId>x y</types:localUserId>"), "NotAuthorized", "x y"),
    ],
    ids=["no job", "manager", "job to Multi", "element", "option", "two jobs", "account"],
)
def test_a_refused_creation_says_why(plain, manager, job, code, words):
    with refused("wsbf:BaseFault", words) as caught:
        Resource.named(plain.url, manager).create(job)
    assert caught.value.code.startswith(f"soapenv:Client.{code}")


def test_a_repeated_job_id_gives_the_same_job_and_subscription(factory, consumer, tmp_path):
    job = description("/bin/sh", "-c", 'echo ran >>"$0"', tmp_path / "runs")
    options = f"<job:JobID>uuid:{uuid.uuid4()}</job:JobID>{consumer.subscription()}"
    first = factory.create(job, options)
    assert states(consumer.until("Done"))[-1] == "Done"
    second = factory.create(job, options)
    for path in ("job:managedJobEndpoint", "job:subscriptionEndpoint"):
        assert Resource.at(find(first, path)) == Resource.at(find(second, path))
    Resource.at(find(first, "job:managedJobEndpoint")).destroy()
    with pytest.raises(Fault, check=lambda fault: fault.code == "soapenv:Client.JobIdUsedFault"):
        factory.create(job, options)
    assert (tmp_path / "runs").read_text() == "ran\n"


@pytest.mark.parametrize(("hold", "made"), [("StageIn", 0), ("Pending", 1), ("StageOut", 2), ("CleanUp", 3)])
def test_a_hold_stops_the_job_before_the_work_of_its_state(factory, tmp_path, hold, made):
    def transfer(tag, source, target):
        urls = f"<rft:sourceUrl>{source.as_uri()}</rft:sourceUrl><rft:destinationUrl>{target.as_uri()}"
        return f"<desc:{tag}><rft:transfer>{urls}</rft:destinationUrl></rft:transfer></desc:{tag}>"

    source, staged, computed, result = (tmp_path / each for each in "0123")
    source.write_text("data")
    deletion = f"<rft:deletion><rft:file>{staged.as_uri()}</rft:file></rft:deletion>"
    more = transfer("fileStageIn", source, staged) + transfer("fileStageOut", computed, result)
    more += f"<desc:fileCleanUp>{deletion}</desc:fileCleanUp>"
    job = factory.submit(description("/bin/cp", staged, computed, hold=hold, more=more)).reaches(hold, holding=True)
    assert [file.exists() for file in (staged, computed, result)] == [True] * made + [False] * (3 - made)
    assert job.get("desc:serviceLevelAgreement")
    job.release()
    job.release()
    job.reaches("Done")
    assert (result.read_text(), staged.exists()) == ("data", False)


def test_an_early_release_cancels_the_hold(factory, tmp_path):
    go = tmp_path / "go"
    job = factory.submit(description("/bin/sh", "-c", 'until [ -e "$0" ]; do sleep .02; done', go, hold="CleanUp"))
    job.reaches("Active").release()
    go.touch()
    assert job.reaches("Done")["types:holding"] == "false"


@pytest.mark.parametrize(
    ("job", "kind", "attribute", "code"),
    [
        (description("/no/such/program"), "invalidPathFault", "executable", "5"),
        (description("/bin/true", more="<desc:directory>/nope</desc:directory>"), "invalidPathFault", "directory", "4"),
        (description("/bin/true", more="<desc:stdin>/nope</desc:stdin>"), "invalidPathFault", "stdin", "11"),
        (description("/etc/passwd"), "filePermissionsFault", "executable", "72"),
        (description("/bin/true", more="<desc:stdout>/</desc:stdout>"), "filePermissionsFault", "stdout", "73"),
        (description("/bin/echo", "${NOPE}"), "serviceLevelAgreementFault", "argument", "0"),
        (description("/bin/true", hold="Active"), "unsupportedFeatureFault", "holdState", "-1"),
        (description("/bin/true", hold="StageIn"), "stagingFault", None, None),
        (description("/bin/sh", "-c", "kill -9 $$"), "executionFailedFault", None, None),
    ],
    ids=["program", "directory", "stdin", "mode", "stdout", "variable", "hold", "no staging", "signal"],
)
def test_a_failed_job_has_a_typed_fault(factory, consumer, job, kind, attribute, code):
    created = factory.submit(job, consumer.subscription())
    last = consumer.until("Failed")[-1]
    assert text(last, ".//types:exitCode") != "0"
    for fault in (find(last, ".//faults:fault"), *created.get("faults:fault")):
        assert name(fault[0]) == f"faults:{kind}"
        assert text(fault[0], "wsbf:Description")
        if attribute:
            assert (text(fault[0], "faults:attribute"), text(fault[0], "faults:gt2ErrorCode")) == (attribute, code)


def test_terminate_cancels_and_keeps_the_record(sleeper):
    job, pid = sleeper
    assert terminate(job) == "false"
    assert "cancel" in text(job.reaches("Failed").get("faults:fault")[0], "*/wsbf:Description")
    assert not alive(pid)
    assert terminate(job) == "true"


def test_terminate_can_destroy(sleeper):
    job, pid = sleeper
    terminate(job, destroy=True)
    eventually(job.gone)
    assert not alive(pid)


def test_destroy_answers_once_the_program_is_dead(sleeper):
    job, pid = sleeper
    job.destroy()
    assert not alive(pid)
    assert job.gone()


def test_expiry_acts_as_destroy(sleeper):
    job, pid = sleeper
    job.expire_at(in_seconds(2))
    eventually(job.gone)
    assert not alive(pid)


def test_the_termination_time_can_be_moved_and_lifted(factory):
    first, second = in_seconds(3600), in_seconds(7200)
    created = factory.create(description("/bin/true"), until(first))
    job = Resource.at(find(created, "job:managedJobEndpoint"))
    assert datetime.fromisoformat(text(created, "job:NewTerminationTime")) == first
    assert datetime.fromisoformat(job["wsrl:TerminationTime"]) == first
    assert datetime.fromisoformat(text(job.expire_at(second), "wsrl:NewTerminationTime")) == second
    assert datetime.fromisoformat(job["wsrl:TerminationTime"]) == second
    assert job.expire_at(None)[0].get(XSI_NIL) == "true"
    assert job.get("wsrl:TerminationTime")[0].get(XSI_NIL) == "true"


def test_times_that_cannot_be_set(factory, held):
    with refused("wsrl:UnableToSetTerminationTimeFault"):
        factory.create(description("/bin/true"), until(in_seconds(-60)))
    requested = "<wsrl:RequestedTerminationTime>tomorrow</wsrl:RequestedTerminationTime>"
    with refused("wsrl:UnableToSetTerminationTimeFault", "tomorrow"):
        held.call(f"<wsrl:SetTerminationTime>{requested}</wsrl:SetTerminationTime>")


def test_a_wrong_clock_does_not_end_a_job(held):
    with refused("wsrl:UnableToSetTerminationTimeFault", "Destroy"):
        held.expire_at(in_seconds(-3600))
    assert held["types:state"] == "Pending"


def test_a_lifetime_past_the_limit_is_rejected(start_service):
    factory = Resource(start_service("[retention]\nmax_lifetime_seconds = 600", secure=False).url)
    assert factory["wg:maxJobLifetime"] == "600"
    job = factory.submit(description("/bin/true"), until(in_seconds(300)))
    with refused("wsrl:TerminationTimeChangeRejectedFault"):
        job.expire_at(in_seconds(3600))
    with refused("wsrl:UnableToSetTerminationTimeFault"):
        factory.create(description("/bin/true"), until(in_seconds(3600)))


def test_an_unknown_job_is_refused_in_the_namespace_of_each_operation(held, consumer):
    held.destroy()
    for prefix, call in [
        ("wsrp", lambda: held.get("types:state")),
        ("wsrp", lambda: held.get_many("types:state")),
        ("wsrp", lambda: held.query("/*")),
        ("wsrp", held.release),
        ("wsrp", lambda: held.register("")),
        ("wsrp", lambda: terminate(held)),
        ("wsrp", lambda: held.call("<wg:readOutput><wg:stream>stdout</wg:stream></wg:readOutput>")),
        ("wsrp", lambda: held.call("<wg:steer><wg:action>hold</wg:action></wg:steer>")),
        ("wsrl", held.destroy),
        ("wsrl", lambda: held.expire_at(None)),
        ("wsnt", lambda: held.subscribe(consumer.subscription())),
        ("wsnt", lambda: held.current_message("types:state")),
    ]:
        with refused(f"{prefix}:ResourceUnknownFault"):
            call()


def test_a_multi_job_passes_release_and_destroy_on(held_multi):
    sub_jobs = [Resource.at(endpoint) for endpoint in held_multi.get("multi:subJobEndpoint")]
    assert [job.get("wg:status")[0].get("index") for job in sub_jobs] == ["0", "1"]
    held_multi.release()
    held_multi.reaches("Done")
    assert [job["types:exitCode"] for job in sub_jobs] == ["0", "0"]
    held_multi.destroy()
    assert all(eventually(job.gone) for job in sub_jobs)
