import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tests.support import needs
from tests.support.descriptions import HOME, read, refusal, warnings
from wsgram import formats
from wsgram.formats.sss import write_status
from wsgram.model.description import Condition, Dependency, JobDescription, MultiJobDescription, ResourceLimit
from wsgram.model.endpoint import Endpoint
from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.states import State
from wsgram.model.status import Change, JobStatus, Usage
from wsgram.wire import dom


@pytest.fixture(scope="module")
def specification():
    return re.sub("[“”]", '"', needs.shared("specs/sss-job-object.txt").read_text())


@pytest.fixture(scope="module")
def examples(specification):
    simple, moderate = re.findall(r"(?s)<Job>.*?</Job>", specification)[:2]
    elaborate = re.search(r"(?s)<JobGroup>.*?</JobGroup>", specification)[0]
    elaborate = re.sub(r"(?s)(<Environment>.*?)<Environment>", r"\1</Environment>", elaborate, count=1)
    elaborate = elaborate.replace("</Delivered>", "<Delivered>", 1).replace("2048<", "2048</")
    return simple, moderate, elaborate


def job(inside, attributes=""):
    return f"<Job{attributes}><Executable>a</Executable>\n{inside}</Job>"


def requested(inside):
    return f"<Requested>{inside}</Requested>"


def test_the_simple_example(examples):
    description = read(examples[0])
    assert (description.executable, description.count, description.max_wall_seconds) == ("/bin/hostname", 16, 3600)
    assert description.records == (("JobState", "Idle"),)


def test_the_moderate_example(examples):
    description = read(examples[1])
    assert (description.count, description.min_memory_mb, description.max_wall_seconds) == (12, 2048, 3600)
    assert (len(description.arguments), list(description.variables), description.start_time) == (2, ["PATH"], None)
    assert ("Delivered/Memory[metric=Average][units=GB]", "1.89") in description.records
    assert len(warnings(examples[1])) == 2


def test_the_elaborate_example(examples):
    licence, pattern = refusal(examples[2]).splitlines()
    assert ('"License ESSL2"' in licence, 'op="Match"' in pattern) == (True, True)
    group = read(examples[2].replace("<JobGroup>", '<JobGroup awarenessPolicy="Warn">'))
    first, master, others = group.sub_jobs
    assert group.workflow
    assert (first.count, first.processes_per_host, first.min_memory_mb) == (2, 1, 1024)
    assert [value for name, value in first.records if name == "Task/Node"] == ["node1", "node12"]
    assert (master.count, master.min_memory_mb, master.host_type, master.queue_hold) == (1, 2048, "Jumbo-Frame", True)
    assert (others.count, others.host_count, others.min_memory_mb, others.max_wall_seconds) == (12, 4, 512, 43200)
    assert master.label == others.label != first.label
    assert all(len(sub.variables) == 2 and sub.project == first.project for sub in group.sub_jobs)


def test_every_property_in_the_specifications_tables_is_known(specification):
    tables = specification[specification.index("Simple Job Properties\n\n\tElement Name") :]
    tables = tables[: tables.index("Table 5")] + tables[tables.index("Table 6") :]
    properties = re.findall(r"\n\t(\w+)\n\t(?:String|Integer|Float|Boolean|DateTime|Duration)\n", tables)
    assert len(properties) == 51
    for name in properties:
        text = f'<Job awarenessPolicy="Warn"><{name}>1</{name}><TaskGroup><Executable>a</Executable></TaskGroup></Job>'
        assert not [warning for warning in warnings(text) if "has no element" in warning]


@pytest.mark.parametrize(
    ("inside", "values"),
    [
        ("<Arguments>-c 'a  b' \"c\" $X *</Arguments>", {"arguments": ["-c", "a  b", "c", "$X", "*"]}),
        ('<OutputFile redirect="Append">~/o</OutputFile>', {"stdout": f"{HOME}/o"}),
        ('<InputFile redirect="Close"/><OutputFile/>', {"stdin": "/dev/null"}),
        ('<ErrorFile redirect="MergeWithOutput"/>', {"join_output": True}),
        ('<OutputFile redirect="Merge"/><ErrorFile>e</ErrorFile>', {"stdout": "e", "join_output": True}),
        ("<Partition>p</Partition><AccountName>c</AccountName>", {"queue": "p", "project": "c"}),
        ("<Hold>User</Hold><Restartable>true</Restartable>", {"queue_hold": True, "rerun": True}),
        ("<NodeList><Node>x</Node><Node>y</Node></NodeList>", {"host_names": ["x", "y"]}),
        ('<Resource name="GPU">2</Resource>', {"gpus": 2}),
        ('<ResourceLimit name="CPUTime">9</ResourceLimit>', {"max_cpu_seconds": 9}),
        ('<ResourceLimit name="MaxMemory" units="GB">0.5</ResourceLimit>', {"max_memory_mb": 512}),
        (
            '<ResourceLimit name="StackSize" type="Soft" units="KB">1</ResourceLimit>'
            '<ResourceLimit name="StackSize">unlimited</ResourceLimit>',
            {"resource_limits": [ResourceLimit("stack", 1024, -1)]},
        ),
        ("<Processors>8</Processors><TaskCount>2</TaskCount>", {"count": 2, "cpus_per_process": 4}),
        (
            '<NodeCount>3</NodeCount><TaskDistribution type="TasksPerNode">2</TaskDistribution>',
            {"count": 6, "host_count": 3, "processes_per_host": 2},
        ),
        (requested('<Processors op="GT">8</Processors><Processors op="NE">9</Processors>'), {"count": 10}),
        (
            requested('<Memory op="GE" units="KB">1025</Memory><Memory op="LE" units="TB">1</Memory>'),
            {"min_memory_mb": 2, "max_memory_mb": 2**20},
        ),
        (requested('<WallDuration op="LT">60</WallDuration>'), {"max_wall_seconds": 59}),
        (requested("<StartTime>86400</StartTime>"), {"start_time": datetime(1970, 1, 2, tzinfo=UTC)}),
        (
            requested('<Memory preference="1">512</Memory><Memory preference="2">1024</Memory>'),
            {"min_memory_mb": 1024, "records": [("Requested/Memory[preference=1]", "512")]},
        ),
        (requested('<Disk preference="-1">5</Disk>'), {}),
        (
            '<Extension type="Scheduler" name="X">y</Extension>',
            {"records": [("Extension[name=X][type=Scheduler]", "y")]},
        ),
    ],
)
def test_a_property(inside, values):
    assert read(job(inside)) == JobDescription("a", **values)


def test_of_grouped_alternatives_the_first_is_taken():
    one, other = '<UserId {} group="1">{}</UserId>', '<ProjectId group="-1">{}</ProjectId>'
    alternatives = one.format("", "u") + other.format("p") + one.format('conj="Or"', "v") + other.format("q")
    description = read(job(requested(alternatives + "<Queue>last</Queue>")))
    assert (description.local_user_id, description.project, description.queue) == ("u", "p", "last")


def test_an_executable_that_is_a_url_is_staged():
    description = read("<Job><Executable>https://h/run</Executable></Job>")
    (transfer,) = description.stage_in.transfers
    assert (transfer.source, transfer.destination) == ("https://h/run", f"file:///{description.executable}")


@pytest.mark.parametrize(
    ("inside", "named"),
    [
        ("<Disk>5</Disk>", "<Disk>"),
        ("<Queeu>a</Queeu>", 'did you mean "Queue"?'),
        ('<Queue colour="red"/>', '"colour"'),
        ("<Interactive>true</Interactive>", "<Interactive>"),
        ('<ResourceLimit name="MaxDisk">1</ResourceLimit>', "MaxDisk"),
        ('<TaskDistribution type="Geometry">{1}{2}</TaskDistribution>', "Geometry"),
        ("<NodeProperties><Memory>1</Memory></NodeProperties>", "<Memory> in <NodeProperties>"),
        (requested('<Queue op="NE">a</Queue>'), 'op="NE"'),
        (requested('<Queue conj="Nand">a</Queue>'), "Nand"),
        (requested("<MachineName>m</MachineName>"), "<MachineName>"),
    ],
)
def test_what_cannot_be_honoured_follows_the_awareness_policy(inside, named):
    assert refusal(job(inside)).startswith("line 2: ")
    assert named in refusal(job(inside))
    assert named in warnings(job(inside, ' awarenessPolicy="Warn"'))[0]
    assert warnings(job(inside, ' awarenessPolicy="Ignore"')) == []
    assert replace(read(job(inside, ' awarenessPolicy="Ignore"')), records=()) == JobDescription("a")


def test_the_nearest_awareness_policy_counts():
    assert "<Disk>" in refusal(job('<Disk awarenessPolicy="Reject">1</Disk>', ' awarenessPolicy="Ignore"'))
    assert read(job('<Disk awarenessPolicy="Ignore">1</Disk>')) == JobDescription("a")


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ("<Processors>many</Processors>", 'not "many"'),
        ("<Processors>0</Processors>", "positive whole number"),
        ('<Memory units="GiB">1</Memory>', 'did you mean "GB"?'),
        ("<Arguments>it's</Arguments>", "No closing quotation"),
        ("<Executable>b</Executable>", "appears twice"),
        ('<Queue awarenessPolicy="Maybe">a</Queue>', "Reject, Warn, Ignore"),
        ('<Dependency type="After">x</Dependency>', "OnSuccess, OnFailure, OnExit"),
        (requested('<Processors op="GE">8</Processors><Processors op="LE">4</Processors>'), "no value meets"),
        ("<TaskGroup><TaskCount>1</TaskCount><Task/><Task/></TaskGroup>", "there are 2 <Task>"),
    ],
)
def test_a_bad_value_is_refused_whatever_the_policy(inside, message):
    text = refusal(job(inside, ' awarenessPolicy="Ignore"'))
    assert text.startswith("line 2: ")
    assert message in text


def test_defaults_at_every_level():
    def variable(name, value):
        return f'<Environment><Variable name="{name}">{value}</Variable></Environment>'

    group = read(f"""<JobGroup><Job><JobId>j</JobId>{variable("B", "job")}
        <TaskGroupDefaults><TaskCount>3</TaskCount><TaskDefaults><Arguments>usual</Arguments></TaskDefaults>
        </TaskGroupDefaults>
        <TaskGroup><Task><Arguments>own</Arguments></Task></TaskGroup>
        <TaskGroup><Executable>b</Executable>{variable("A", "group")}</TaskGroup></Job>
        <JobDefaults><Executable>a</Executable>{variable("A", "default")}</JobDefaults></JobGroup>""")
    assert [(sub.label, sub.executable, sub.arguments, sub.count, sub.variables) for sub in group.sub_jobs] == [
        ("j", "a", ("own",), 1, {"A": "default", "B": "job"}),
        ("j", "a", ("usual",), 2, {"A": "default", "B": "job"}),
        ("j", "b", ("usual",), 3, {"A": "group", "B": "job"}),
    ]


def test_task_groups_that_are_alike_run_as_one_job():
    groups = "<TaskGroup><TaskCount>2</TaskCount></TaskGroup><TaskGroup><TaskCount>3</TaskCount></TaskGroup>"
    assert read(job(f"<NodeCount>2</NodeCount>{groups}")) == JobDescription("a", count=5, host_count=2)


def test_a_jobs_total_is_not_given_to_each_of_its_task_groups():
    groups = "<TaskGroup><TaskCount>3</TaskCount></TaskGroup><TaskGroup><Executable>b</Executable></TaskGroup>"
    assert [sub.count for sub in read(job(f"<Processors>4</Processors>{groups}")).jobs] == [3, 1]
    assert "<Processors> cannot be shared out" in refusal(job(f"<Processors>9</Processors>{groups}"))


def workflow(*jobs):
    inside = "".join(f"\n<Job><JobId>{label}</JobId>{rest}</Job>" for label, rest in jobs)
    return f"<JobGroup><JobDefaults><Executable>a</Executable></JobDefaults>{inside}</JobGroup>"


def test_dependencies():
    on = '<Dependency>a</Dependency><Dependency type="OnExit" code="3">a</Dependency>'
    assert read(workflow(("a", ""), ("b", on))).jobs[1].after == (Dependency("a"), Dependency("a", Condition.EXIT, 3))
    assert refusal(workflow(("b", on))).startswith('line 2: job "b" depends on "a"')
    assert '"a" after "b" after "a"' in refusal(workflow(("a", "<Dependency>b</Dependency>"), ("b", on)))
    assert refusal(workflow(("a", ""), ("a", ""))) == 'line 3: two jobs have the <JobId> "a"'


def test_a_chain_of_ten_thousand():
    chain = ((number, f"<Dependency>{number - 1}</Dependency>" if number else "") for number in range(10_000))
    assert read(workflow(*chain)).jobs[-1].after == (Dependency("9998"),)


def test_defaults_cannot_multiply_without_end():
    defaults = "<JobDefaults><Executable>a</Executable>" + "<Type>t</Type>" * 10_000 + "</JobDefaults>"
    assert "more than 2000000 properties" in refusal(f"<JobGroup>{defaults}{'<Job/>' * 10_000}</JobGroup>")


def test_records_go_back_to_their_elements(examples):
    written = formats.write(read(examples[1]), "sss")
    assert written.lost == ()
    assert dom.parse(written.data).findtext("Delivered/Memory[@units='GB']") == "1.89"


START = datetime(2031, 3, 9, tzinfo=UTC)


def status(name, *changes, **values):
    timeline = tuple(Change(START + timedelta(seconds=seconds), state) for seconds, state in changes)
    endpoint = Endpoint("https://head.example.org:8443/job", name)
    values = {"manager": "Fork", "state": timeline[-1].state, "created": START, "timeline": timeline} | values
    return JobStatus(id=name, endpoint=endpoint, version=1, **values)


def test_the_status_of_a_finished_job():
    changes = (2, State.ACTIVE), (5, State.SUSPENDED), (9, State.ACTIVE), (12, State.DONE)
    usage = Usage(10.2, 9, 1.2, 2048, ("n1", "n1"))
    description = JobDescription("a", ["x\x01 <y>"], count=2, max_wall_seconds=60, records=[("ExitCode", "0")])
    root = dom.parse(write_status(status("j", *changes, exit_code=3, usage=usage, account="me"), description))
    start = int(START.timestamp())
    expected = {
        "JobId": "j",
        "UserId": "me",
        "JobState": "Completed",
        "ExitCode": "3",
        "SubmissionTime": str(start),
        "StartTime": str(start + 2),
        "EndTime": str(start + 12),
        "StartCount": "1",
        "SuspendDuration": "4",
        "Requested/WallDuration": "60",
        "Delivered/WallDuration": "10",
        "Delivered/Processors[@consumptionRate='0.50']": "2",
        "Delivered/Memory[@units='KB']": "2048",
        "Delivered/NodeList/Node": "n1",
    }
    assert {path: "|".join(node.text for node in root.findall(path)) for path in expected} == expected


def test_the_status_of_a_workflow_never_calls_a_failure_completed():
    fault = JobFault(FaultKind.PLAIN, "no such file")
    jobs = [JobDescription("a", label="first"), JobDescription("b", after=["first"])]
    subs = [status("s1", (1, State.FAILED), fault=fault), status("s2", (0, State.PENDING), holding=True)]
    parent = status("p", (0, State.UNSUBMITTED), multi=True)
    data = write_status(parent, MultiJobDescription(jobs), list(zip(subs, jobs, strict=True)))
    root = dom.parse(data)
    assert root.findtext("JobGroupState") == "Unstarted"
    assert [node.text for node in root.findall("Job/JobState")] == ["Failed", "Hold"]
    assert (root.findtext("Job/StatusMessage"), root.find("Job/Delivered")) == ("no such file", None)
    assert read(data.decode()).jobs[1].after == (Dependency("s1"),)


def test_a_job_as_moab_spells_it():
    asked = requested("<Feature>fast</Feature><WallclockDuration>60</WallclockDuration>")
    description = read(f"<job><Executable>a</Executable><SubmitLanguage>PBS</SubmitLanguage>{asked}</job>")
    assert (description.host_type, description.max_wall_seconds) == ("fast", 60)
    assert description.records == (("SubmitLanguage", "PBS"),)
    assert 'did you mean "executable"' in refusal("<job><Executable>a</Executable></job>")


def test_an_empty_number_is_not_set():
    assert read(job(requested("<Processors/><NodeCount> </NodeCount><Disk/><StartTime/>"))) == read(job(""))


def test_a_refusal_says_where_the_policy_goes():
    assert 'awarenessPolicy="Warn" to it, or to <JobGroup>' in refusal(f"<JobGroup>{job('<Disk>1</Disk>')}</JobGroup>")
