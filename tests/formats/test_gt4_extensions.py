from dataclasses import replace

import pytest

from tests.support.descriptions import JOBS, refusal
from wsgram import formats
from wsgram.formats.gt4_extensions import applied
from wsgram.model.description import JobDescription
from wsgram.model.errors import DescriptionError


def group(**parts):
    inside = "".join(f"<{name.rstrip('_')}>{value}</{name.rstrip('_')}>" for name, value in parts.items())
    return f"<resourceAllocationGroup>{inside}</resourceAllocationGroup>".encode()


def test_the_cluster_file_still_runs_once():
    job = applied(formats.read_file(JOBS / "07-cluster.xml").description)
    assert (job.processes, job.count, job.host_count, job.cpus_per_process) == (1, 4, 1, None)
    assert job.condor_submit == (("Requirements", "Memory > 900 && Disk > 5000"),)
    assert len(job.extensions) == 4
    assert applied(job) == job


@pytest.mark.parametrize(
    ("extensions", "count", "changes"),
    [
        ([b"<nodes>2:ppn=4</nodes>"], 8, {"host_count": 2}),
        ([b"<nodes>2:ppn=4</nodes>"], 2, {"host_count": 2, "cpus_per_process": 4}),
        ([b"<nodes> 3:fast:gpus=2 </nodes>"], None, {"host_count": 3, "host_type": "fast", "gpus": 2}),
        ([b"<nodes>n1+n2</nodes>"], None, {"host_count": 2, "host_names": ["n1", "n2"]}),
        (
            [group(hostType="ia64", hostCount=5, cpusPerHost=4, processesPerHost=2)],
            None,
            {"host_type": "ia64", "host_count": 5, "count": 10, "processes_per_host": 2, "cpus_per_process": 2},
        ),
        (
            [group(hostName="a", hostName_="b", cpuCount=8, processCount=2)],
            1,
            {"host_names": ["a", "b"], "host_count": 2, "count": 2, "cpus_per_process": 4},
        ),
        ([group(hostCount=1, processCount=2)] * 2, None, {"host_count": 2, "count": 4}),
        ([b"<other>1</other>"], 3, {}),
    ],
)
def test_what_the_extensions_ask_for(extensions, count, changes):
    job = JobDescription("a", count=count, extensions=extensions)
    assert applied(job) == replace(job, **changes)
    assert applied(applied(job)) == applied(job)


@pytest.mark.parametrize(
    ("extensions", "message"),
    [
        ([group(hostCont=1)], 'did you mean "hostCount"'),
        ([group(hostCount=0)], "positive whole number"),
        ([group(hostType="a"), group(hostType="b")], "hosts of different kinds"),
        ([group(hostCount=1), b"<nodes>1</nodes>"], "both choose the hosts"),
        ([b"<nodes>2:mem=4gb</nodes>"], "native option"),
        ([b"<nodes>$(id)</nodes>"], "must start with a number or a host"),
        ([b"<condorsubmit>x</condorsubmit>"], "the name of a submit command"),
    ],
)
def test_what_cannot_be_done_is_refused(extensions, message):
    with pytest.raises(DescriptionError, match=message):
        applied(JobDescription("a", extensions=extensions))
    text = refusal(b"<job><executable>a</executable>\n<extensions>%s</extensions></job>" % b"".join(extensions))
    assert text.startswith("line 2: ")
    assert message in text
