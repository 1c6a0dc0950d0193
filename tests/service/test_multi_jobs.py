from datetime import timedelta

import pytest

import wsgram
from tests.support.jobs import counted, gated, reach, runs, shell, states
from tests.support.service import alive, eventually
from wsgram import Cause, Condition, Dependency, IndexRange, JobDescription, MultiJobDescription


def test_sub_jobs_inherit_defaults_and_merge_their_environment(client):
    defaults = shell('echo "$A $B $GLOBUS_GRAM_SUBJOB_RANK"', environment={"A": "a", "B": "b"})
    job = client.submit(MultiJobDescription([JobDescription(), JobDescription(environment={"B": "own"})], defaults))
    assert states(job.wait(30)) == ["Unsubmitted", "Active", "CleanUp", "Done"]
    assert [sub.output() for sub in job.sub_jobs()] == [b"a b 0\n", b"a own 1\n"]


def test_a_sub_jobs_exit_code_shows_on_the_parent(client):
    status = client.submit(MultiJobDescription([shell("exit 0"), shell("exit 7")])).wait(30)
    assert (status.state, status.shell_code) == ("Done", 7)


def test_the_first_failure_fails_a_multi_job_and_destroy_ends_the_rest(client, tmp_path):
    job = client.submit(MultiJobDescription([gated(tmp_path / "never"), JobDescription("/no/such")]))
    status = job.wait(30)
    assert (status.state, status.fault.kind) == ("Failed", "invalidPathFault")
    survivor = job.sub_jobs()[0]
    pid = int(reach(survivor, "Active").native_id)
    job.destroy()
    assert not alive(pid)
    with pytest.raises(wsgram.ResourceUnknownFault):
        survivor.status()


def test_a_hold_and_its_release_reach_every_sub_job(client, tmp_path):
    log = tmp_path / "log"
    job = client.submit(
        MultiJobDescription([counted(log, "a"), counted(log, "b")], JobDescription(hold_state="Pending"))
    )
    reach(job, "Pending", holding=True)
    assert runs(log) == []
    job.release()
    assert job.wait(30).succeeded
    assert sorted(runs(log)) == ["a", "b"]


def test_terminate_and_expiry_reach_every_sub_job(client, tmp_path):
    first, second = (client.submit(MultiJobDescription([gated(tmp_path / "never")] * 2)) for _ in range(2))
    pids = [int(reach(sub, "Active").native_id) for job in (first, second) for sub in job.sub_jobs()]
    first.terminate()
    assert first.wait(30).fault.cause is Cause.CANCELLED
    assert [status.fault.cause for status in first.sub_job_statuses()] == [Cause.CANCELLED] * 2
    second.set_termination_time(timedelta(seconds=1))
    eventually(lambda: not any(map(alive, pids)))


def test_a_workflow_takes_the_branches_whose_conditions_hold(client, tmp_path):
    log = tmp_path / "log"
    jobs = [
        counted(log, "first", "exit 3", label="first"),
        counted(log, "success", label="success", after=["first"]),
        counted(log, "failure", label="failure", after=[Dependency("first", Condition.FAILURE)]),
        counted(log, "three", after=[Dependency("first", Condition.EXIT, 3), "failure"]),
        counted(log, "four", after=[Dependency("first", Condition.EXIT, 4)]),
        counted(log, "beyond", after=["success"]),
    ]
    job = client.submit(MultiJobDescription(jobs))
    status = job.wait(30)
    assert runs(log) == ["first", "failure", "three"]
    assert (status.state, status.shell_code) == ("Done", 3)
    skipped = job.sub_job_statuses()[1]
    assert skipped.fault.cause is Cause.DEPENDENCY
    assert "success of job first, which exited with 3" in skipped.fault.description


def test_a_handler_that_is_not_needed_is_no_failure(client):
    jobs = [shell("true", label="a"), shell("false", after=[Dependency("a", Condition.FAILURE)])]
    assert client.submit(MultiJobDescription(jobs)).wait(30).succeeded


def test_a_workflow_skipped_for_an_outside_job_is_no_success(client):
    outside = client.submit(shell("false"))
    job = client.submit(MultiJobDescription([shell("true"), shell("true", after=[outside.id])], workflow=True))
    assert job.wait(30).fault.cause is Cause.DEPENDENCY


def test_a_workflow_ends_only_when_all_its_jobs_have(client, tmp_path):
    job = client.submit(MultiJobDescription([JobDescription("/no/such"), gated(tmp_path / "go")], workflow=True))
    job.sub_jobs()[0].wait(30)
    assert not job.status().state.final
    (tmp_path / "go").touch()
    assert job.wait(30).state == "Failed"


def test_a_shared_label_means_all_of_its_jobs(client, tmp_path):
    log = tmp_path / "log"
    tasks = counted(log, "task", "[ $WSGRAM_ARRAY_INDEX != 2 ]", label="tasks", array=IndexRange(1, 3))
    then = [counted(log, when, after=[Dependency("tasks", when)]) for when in (Condition.SUCCESS, Condition.FAILURE)]
    client.submit(MultiJobDescription([tasks, *then])).wait(30)
    assert runs(log) == ["task"] * 3 + ["OnFailure"]


@pytest.mark.parametrize(("after", "words"), [("b", "a.*b|b.*a"), ("11111111-1111-4111-8111-111111111111", "1111")])
def test_a_cycle_or_an_unknown_job_is_refused_before_anything_runs(client, tmp_path, after, words):
    log = tmp_path / "log"
    jobs = [
        counted(log, "free"),
        counted(log, "a", label="a", after=[after]),
        counted(log, "b", label="b", after=["a"]),
    ]
    with pytest.raises((wsgram.InvalidRequestFault, wsgram.DescriptionError), match=words):
        client.submit(MultiJobDescription(jobs))
    assert runs(log) == []


def test_a_dependency_is_decided_after_its_job_is_destroyed_and_through_a_restart(start_service, tmp_path):
    service, log = start_service(), tmp_path / "log"
    with service.client(retry_seconds=30) as client:
        early, late = client.submit(shell("true")), client.submit(gated(tmp_path / "go"))
        follower = client.submit(counted(log, "follower", after=[early.id, late.id]))
        early.wait(30)
        early.destroy()
        service.kill()
        (tmp_path / "go").touch()
        service.start()
        assert follower.wait(30).succeeded
    assert runs(log) == ["follower"]


def test_a_bulk_job_has_a_task_for_each_index_and_they_are_steered_one_by_one(client):
    job = client.submit(
        JobDescription("/bin/echo", ["${GLOBUS_ARRAY_INDEX}"], array=IndexRange(1, 6, 2), queue_hold=True)
    )
    tasks = job.sub_jobs()
    tasks[1].release()
    assert tasks[1].wait(30).succeeded
    assert [task.status().queue_held for task in tasks] == [True, False, True]
    job.release()
    assert job.wait(30).succeeded
    assert [task.output() for task in tasks] == [b"1\n", b"3\n", b"5\n"]


@pytest.mark.parametrize("bulk", [True, False])
def test_sub_jobs_share_the_files_that_are_sent_and_fetched(service, client, tmp_path, bulk):
    (tmp_path / "in").write_text("text\n")
    script = "cat ${GLOBUS_WORKSPACE}/in > out.$GLOBUS_GRAM_SUBJOB_RANK"
    description = shell(script, array=IndexRange(1, 2)) if bulk else MultiJobDescription([shell(script)] * 2)
    job = client.submit(description, inputs=[tmp_path / "in"], outputs=["out.0", "out.1"])
    assert job.wait(30).succeeded
    assert [path.read_text() for path in job.fetch(into=tmp_path / "back")] == ["text\n"] * 2
    job.destroy()
    eventually(lambda: not (service.home / ".wsgram/spool" / job.id).exists())


def test_a_chain_that_is_terminated_holds_up_no_other_dependency(client, tmp_path):
    gate = client.submit(shell("true", hold_state="Pending"))
    chain = [
        shell("true", label="0", hold_state="Pending"),
        *(shell("true", label=f"{n + 1}", after=[f"{n}"]) for n in range(3)),
    ]
    job = client.submit(MultiJobDescription(chain))
    follower = client.submit(shell("true", after=[Dependency(job.id, Condition.FAILURE), gate.id]))
    job.terminate()
    gate.release()
    assert follower.wait(30).succeeded


def test_a_task_has_its_index_in_its_environment(client):
    job = client.submit(shell("echo $GLOBUS_ARRAY_INDEX $WSGRAM_ARRAY_INDEX", array=IndexRange(5, 7)))
    assert job.wait(30).succeeded
    assert [task.output() for task in job.sub_jobs()] == [b"5 5\n", b"6 6\n", b"7 7\n"]
