"""What the schedulers' sources and manuals say that the testbed cannot show."""

import asyncio
import json
import re

import pytest

from tests.managers.test_mapping import TAG, condor_ads, manager, pbs_jobs, sge_record, slurm_line, submitted
from tests.managers.test_registry import install
from tests.support.agent import Agent
from tests.support.jobs import shell
from wsgram.model.description import JobDescription
from wsgram.model.faults import Cause
from wsgram.model.states import Control
from wsgram_service.managers import registry
from wsgram_service.managers.base import CommandError, Stage, Submission, UnsupportedError

ONE = {"count": None, "cpus_per_process": None}


@pytest.mark.parametrize(
    ("name", "changes", "present", "absent"),
    [
        ("Slurm", {"job_type": "single"}, "--ntasks=4; --nodes=1; --mem=100M", "--mem-per-cpu"),
        ("Slurm", {"job_type": "single", "native": ["-N2", "--mem-per-cpu=1G"]}, "-N2", "--nodes; --mem="),
        ("Slurm", {"count": 2, "host_count": 3}, "--ntasks=3; --nodes=3", "--mem="),
        ("LSF", {"host_count": 3, "cpus_per_process": None}, "-n 6; span[ptile=2]", "block"),
        ("LSF", {"count": 1, "host_count": 2}, "-n 4; span[ptile=2]", "block"),
        ("LSF", {"cpus_per_process": 4, "min_memory_mb": 100}, "span[block=4]; rusage[mem=25MB/task]", "ptile"),
        ("LSF", {"job_type": "single", "min_memory_mb": 80}, "span[hosts=1]; rusage[mem=10MB/task]", "ptile"),
        ("PBS", {**ONE, "native": ["-l", "mem=4gb"]}, "-l mem=4gb", "select; mem=100mb"),
        ("PBS", {**ONE, "native": ["-lncpus=4,walltime=5"]}, "-l mem=100mb", "select"),
        ("PBS", {"host_count": 2, "native": ["-l", "nodes=2:ppn=4"]}, "-l mem=400mb", "select; place"),
        ("PBS", {"native": ["-A", "select=x"]}, "select=4:ncpus=2:mpiprocs=1:mem=100mb", "place"),
    ],
)
def test_what_is_asked_of_the_scheduler(name, changes, present, absent):
    command = submitted(name, **changes)
    assert [part for part in present.split("; ") if f" {part} " not in command] == []
    assert [part for part in absent.split("; ") if part in command] == []


@pytest.mark.parametrize(
    ("name", "changes", "named"),
    [
        ("PBS", {"native": ["-l", "mem=4gb"]}, "<count>"),
        ("PBS", {"native": ["-l", "select=1:mem=1gb"], "gpus": 1}, "<gpus>"),
        ("LSF", {"host_count": 1, "processes_per_host": 2}, "4 processes do not fit"),
    ],
)
def test_what_cannot_be_met_together_is_refused(name, changes, named):
    with pytest.raises(UnsupportedError, match=named):
        submitted(name, **changes)


@pytest.mark.parametrize(("word", "stage"), [("EXPEDITING", Stage.WAITING), ("REVOKED", Stage.RUNNING)])
def test_slurms_newer_states(word, stage):
    (row,) = asyncio.run(manager("Slurm", {"squeue": "CLUSTER: a\n" + slurm_line(word, 0)}).status(["7"]))
    assert row.stage is stage


@pytest.mark.parametrize(
    ("limit", "passes"),
    [
        *(
            (name, True)
            for name in ("QOSMaxSubmitJobPerUserLimit", "AssocGrpSubmitJobsLimit", "MaxSubmitJobsPerAccount")
        ),
        *((name, False) for name in ("QOSMaxWallDurationPerJobLimit", "AssocMaxCpuPerJobLimit", "QOSMinGRES")),
    ],
)
def test_only_slurms_limits_on_queued_jobs_pass(limit, passes):
    said = f"sbatch: error: {limit} sbatch: error: Batch job submission failed: Job violates accounting/QOS policy"
    assert bool(re.search(registry.load("Slurm").queue_full, said)) == passes


def usage(resource, used, limit):
    return pbs_jobs(Exit_status=271, resources_used={resource: used}, Resource_List={resource: limit})


@pytest.mark.parametrize(
    ("name", "command", "printed", "cause"),
    [
        ("SGE", "qacct", sge_record("44 : execd enforced h_rt limit", 137), Cause.TIME_LIMIT),
        ("SGE", "qacct", sge_record("46 : execd enforced h_vmem limit", 137), Cause.MEMORY_LIMIT),
        ("SGE", "qacct", sge_record("52 : cgroups enforced memory limit", 137), Cause.MEMORY_LIMIT),
        *(
            ("Condor", "condor_history", condor_ads(JobStatus=5, HoldReasonCode=34, HoldReasonSubCode=subcode), cause)
            for subcode, cause in ((102, Cause.MEMORY_LIMIT), (104, Cause.ERROR))
        ),
        ("PBS", "qstat", pbs_jobs(Exit_status=271, comment="and exceeded resource vmem"), Cause.MEMORY_LIMIT),
        ("PBS", "qstat", usage("walltime", "00:01:07", "00:01:00"), Cause.TIME_LIMIT),
        ("PBS", "qstat", usage("mem", "204800kb", "100mb"), Cause.MEMORY_LIMIT),
        ("PBS", "qstat", usage("walltime", "00:00:07", "00:01:00"), None),
    ],
)
def test_which_limit_ended_a_job(name, command, printed, cause):
    (row,) = asyncio.run(manager(name, {"qstat": CommandError("no such job"), command: printed}).history(["7"], 0))
    assert row.cause is cause


def test_grid_engine_is_asked_about_a_job_that_its_listing_leaves_out():
    (row,) = asyncio.run(manager("SGE", {"qstat": f"job_name:    {TAG}\nusage    1: cpu=0\n"}).history(["7"], 0))
    assert (row.id, row.stage, row.label) == ("7", Stage.RUNNING, TAG)


def test_htcondors_pool_is_not_described_if_no_machine_could_run_a_job():
    slots = json.dumps([{"Cpus": 1, "State": "Unclaimed", "FileSystemDomain": "node1"}])
    with pytest.raises(CommandError, match='FILESYSTEM_DOMAIN "login"'):
        asyncio.run(manager("Condor", {"condor_status": slots, "condor_config_val": "login\n"}).describe())


@pytest.mark.parametrize(("script", "stdout", "element"), [("/tmp/j", None, "spool_dir"), ("/j", "../tmp/o", "stdout")])
def test_htcondor_refuses_files_in_a_folder_that_is_private_to_the_job(script, stdout, element):
    request = Submission(JobDescription("true", directory="/home", stdout=stdout), TAG, [script], "", ())
    answers = {"condor_config_val": "/tmp,/var/tmp\n", "condor_submit": "7.0 - 7.0\n"}
    with pytest.raises(UnsupportedError, match="MOUNT_UNDER_SCRATCH") as refusal:
        asyncio.run(manager("Condor", {**answers, "condor_status": '[{"Name": "root"}]'}).submit(request))
    assert refusal.value.element == element
    assert asyncio.run(manager("Condor", {**answers, "condor_status": "\n"}).submit(request)) == "7.0"


@pytest.mark.parametrize("answer", ["echo Version: 6.1.3 >&2", "echo Unknown option: version >&2; exit 2"])
def test_the_commands_of_torque_and_slurm_are_not_taken_for_pbs(tmp_path, answer):
    install(tmp_path, qstat=answer, **dict.fromkeys(("qsub", "qdel", "pbsnodes"), f": >{tmp_path}/called"))
    assert registry.available(str(tmp_path)) == []
    with Agent(tmp_path, path=str(tmp_path)) as agent:
        assert "Torque" in agent.run(shell("true"), manager="PBS").fault.description
    assert not (tmp_path / "called").exists()
    install(tmp_path, qstat="echo pbs_version = 23.06.06")
    assert registry.available(str(tmp_path)) == ["PBS"]


def test_pbs_asks_once_for_all_jobs_and_reads_text_where_its_json_is_broken():
    text = f'Job Id: 7.s\n    Job_Name = a.{TAG[:9]}\n\t{TAG[9:]}\n    job_state = R\n    comment = "0123\\\n\n'
    answers = {"qstat -E -t -f -F json 7.s 8.s": '{"Jobs":{"7.s":{"a":0123}}}', "qstat -E -t -f 7.s 8.s": text}
    (row,) = asyncio.run(manager("PBS", answers).status(["7.s", "8.s"]))
    assert (row.id, row.stage, row.label) == ("7.s", Stage.RUNNING, f"a.{TAG}")


def test_pbs_does_not_list_everybodys_jobs_when_it_has_none_to_ask_about():
    calls = []
    assert asyncio.run(manager("PBS", {"qstat": "{}"}, calls).status([])) == []
    assert calls == ["qstat -B -f -F json "]


def test_pbs_does_not_suspend_a_job_of_several_hosts():
    calls = []
    asyncio.run(
        manager("PBS", {"qstat": pbs_jobs(exec_host="a/0+a/1"), "qsig": "\n"}, calls).control(Control.SUSPEND, "7")
    )
    assert calls[-1] == "qsig -s SIGSTOP 7 "
    with pytest.raises(CommandError, match="several hosts"):
        asyncio.run(manager("PBS", {"qstat": pbs_jobs(exec_host="a/0*2+b/0*2")}).control(Control.SUSPEND, "7"))
