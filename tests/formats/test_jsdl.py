import pytest

from tests.support.descriptions import HOME, JOBS, read, refusal
from wsgram import formats
from wsgram.model.description import JobDescription, JobType, ResourceLimit
from wsgram.model.staging import Transfer


def jsdl(program="", resources="", staging=""):
    return (
        "<JobDefinition><JobDescription><Application><POSIXApplication><Executable>a</Executable>\n"
        f"{program}</POSIXApplication></Application><Resources>{resources}</Resources>"
        f"{staging and f'<DataStaging>{staging}</DataStaging>'}</JobDescription></JobDefinition>"
    )


def test_the_posix_file():
    assert formats.read_file(JOBS / "11-posix.jsdl").description == JobDescription(
        "/usr/bin/printenv",
        ["GREETING"],
        environment={"GREETING": "good evening"},
        stdin="/dev/null",
        stdout="posix.out",
        stderr="posix.err",
        max_wall_seconds=90,
        count=1,
        name="greeting",
        records=[("Application/ApplicationName", "printenv")],
    )


def test_the_hpc_profile_file():
    job = formats.read_file(JOBS / "12-hpc-profile.jsdl").description
    home, own = f"file:///{HOME}/", "file:///${GLOBUS_WORKSPACE}/"
    assert job.workspace
    assert job.stage_in.transfers == (Transfer(home + "birds.txt", own + "list.in"),)
    assert job.stage_out.transfers == (Transfer(own + "first.tmp", home + "profile.out"),)
    assert [deletion.url for deletion in job.clean_up.deletions] == [own + "list.in", own + "first.tmp"]


def test_the_program_starts_once_on_all_its_cpus():
    hosts = "".join(f"<HostName>{name}</HostName>" for name in "xyz")
    job = read(
        jsdl(
            resources="<IndividualCPUCount><LowerBoundedRange exclusiveBound='true'>3</LowerBoundedRange>"
            "</IndividualCPUCount><TotalResourceCount><Range><LowerBound>2</LowerBound><UpperBound>9</UpperBound>"
            f"</Range></TotalResourceCount><CandidateHosts>{hosts}</CandidateHosts>"
        )
    )
    assert (job.count, job.job_type, job.host_count, job.host_names) == (8, JobType.SINGLE, 2, ("x", "y"))


def test_limits_are_never_rounded_down_and_the_lower_of_two_counts():
    job = read(
        jsdl(
            "<MemoryLimit>1048577</MemoryLimit><CPUTimeLimit>50</CPUTimeLimit><CoreDumpLimit>0</CoreDumpLimit>",
            "<TotalCPUTime><UpperBoundedRange>40.5</UpperBoundedRange></TotalCPUTime>"
            "<IndividualPhysicalMemory><Exact>1.0E6</Exact></IndividualPhysicalMemory>",
        )
    )
    assert (job.max_memory_mb, job.min_memory_mb, job.max_cpu_seconds) == (2, 1, 41)
    assert job.resource_limits == (ResourceLimit("core", 0, 0),)


def test_file_systems_and_the_working_directory():
    job = read(
        jsdl(
            '<WorkingDirectory filesystemName="WORK">run</WorkingDirectory><Argument filesystemName="HOME">x</Argument>'
            '<Environment name="T" filesystemName="TMP"/>',
            '<FileSystem name="WORK"><MountPoint>/work/</MountPoint></FileSystem>',
            "<FileName>a b</FileName><Source><URI>https://h/a</URI></Source>",
        )
    )
    assert (job.directory, job.arguments, job.variables) == ("/work/run", (f"{HOME}/x",), {"T": "/tmp"})
    assert job.stage_in.transfers[0].destination == "file:///work/run/a%20b"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jsdl("<Arguments/>"), 'did you mean "Argument"?'),
        (jsdl("<ThreadCountLimit>4</ThreadCountLimit>"), "<ThreadCountLimit> is not supported"),
        (jsdl("<WallTimeLimit>1,5</WallTimeLimit>"), 'not "1,5"'),
        (jsdl("<WallTimeLimit>1e99</WallTimeLimit>"), "too large"),
        (jsdl("<Environment>x</Environment>"), "a variable with no name"),
        (jsdl('<Input filesystemName="HOEM">x</Input>'), 'did you mean "HOME"?'),
        (jsdl(resources="<TotalCPUCount><Exact>1.5</Exact></TotalCPUCount>"), "whole number"),
        (jsdl(resources="<TotalCPUCount><Exact>0</Exact></TotalCPUCount>"), "no positive whole number"),
        (jsdl(resources="<ExclusiveExecution>true</ExclusiveExecution>"), "<ExclusiveExecution> is not supported"),
        (jsdl(resources="<OperatingSystem><OperatingSystemType>AIX</OperatingSystemType></OperatingSystem>"), "LINUX"),
        (jsdl(resources='<FileSystem name="X"/>'), "needs a <MountPoint>"),
        (jsdl(staging="<DeleteOnTermination>true</DeleteOnTermination>"), "needs a <FileName>"),
        (jsdl(staging="<FileName>a</FileName><Source/>"), "<Source> needs a <URI>"),
        (
            jsdl(staging="<FileName>a</FileName><CreationFlag>append</CreationFlag><Target><URI>b</URI></Target>"),
            "always overwrites",
        ),
    ],
    ids=lambda value: value[-24:],
)
def test_what_cannot_be_done_is_refused_with_its_line(text, message):
    assert refusal(text).startswith("line 2: ")
    assert message in refusal(text)


def test_linux_with_a_description():
    kind = "<OperatingSystemType><OperatingSystemName>LINUX</OperatingSystemName></OperatingSystemType>"
    assert read(jsdl(resources=f"<OperatingSystem>{kind}<Description>any</Description></OperatingSystem>")) == read(
        jsdl()
    )
