"""No job file overwrites or deletes a file of the user's unless it says so."""

import pytest

from tests.support.descriptions import HOME, JOBS, read, refusal, warnings
from wsgram import formats
from wsgram.model.description import JobDescription
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer

OWN = "${GLOBUS_WORKSPACE}"
SOURCE = f"<Source><URI>file:///{HOME}/birds.txt</URI></Source>"
DELETE = "<DeleteOnTermination>true</DeleteOnTermination>"
ON_HOME = "<FilesystemName>HOME</FilesystemName>"


def jsdl(program, *staging, executable="/bin/cat", resources=""):
    return (
        f"<JobDefinition><JobDescription><Application><POSIXApplication><Executable>{executable}</Executable>\n"
        f"{program}</POSIXApplication></Application><Resources>{resources}</Resources>\n"
        f"{''.join(staging)}</JobDescription></JobDefinition>"
    )


def staged(name, more=SOURCE, flag="overwrite"):
    flag = flag and f"<CreationFlag>{flag}</CreationFlag>"
    return f"<DataStaging><FileName>{name}</FileName>{flag}{more}</DataStaging>"


@pytest.fixture
def home(service):
    (service.home / "birds.txt").write_text("wren\navocet\nheron\n")
    (service.home / "notes.txt").write_text("mine\n")
    yield service.home
    assert (service.home / "notes.txt").read_text() == "mine\n"


@pytest.mark.parametrize("name", ["jsdl", "gram", "rsl"])
def test_row_18_runs_in_its_own_directory_in_any_format(service, home, tmp_path, name):
    written = formats.write(formats.read_file(JOBS / "18-own-directory.jsdl").description, name)
    assert written.lost == ()
    (tmp_path / "job").write_bytes(written.data)
    result = service.run("run", "-f", JOBS / "18-own-directory.jsdl" if name == "jsdl" else tmp_path / "job")
    assert (result.returncode, result.stdout) == (0, "3 notes.txt\n"), result.stderr


def test_the_tasks_of_a_bulk_job_have_a_directory_each(service, home):
    result = service.run("run", "--array", "1-4", "-f", JOBS / "18-own-directory.jsdl")
    assert (result.returncode, result.stdout.count("3 notes.txt")) == (0, 4), result.stderr


def test_output_that_is_not_staged_is_kept_apart_and_can_be_fetched(client, home, tmp_path):
    text = jsdl("<Input>in</Input><Output>notes.txt</Output>", staged("in"))
    assert warnings(text)[0].startswith('line 2: <Output> "notes.txt" stays in the job\'s own directory')
    job = client.submit(read(text))
    assert job.wait(60).exit_code == 0
    job.fetch(["notes.txt"], tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "wren\navocet\nheron\n"


@pytest.mark.parametrize(
    ("directory", "more", "place", "workspace"),
    [
        ("", "", f"{OWN}/a", True),
        ("./", "", f"{OWN}/./a", True),
        ("", "<FilesystemName/>", f"{OWN}/a", True),
        ("run", "", f"{HOME}/run/a", False),
        ("", ON_HOME, f"{HOME}/a", False),
        ("run", "<FilesystemName>WORK</FilesystemName>", f"{HOME}/work/a", False),
    ],
)
def test_where_a_file_is_staged_and_deleted(directory, more, place, workspace):
    work = '<FileSystem name="WORK"><MountPoint>work</MountPoint></FileSystem>'
    job = read(
        jsdl(f"<WorkingDirectory>{directory}</WorkingDirectory>", staged("a", more + DELETE + SOURCE), resources=work)
    )
    assert job.workspace == workspace
    assert job.stage_in.transfers[0].destination == job.clean_up.deletions[0].url == f"file:///{place}"


def test_a_deletion_alone_does_not_reach_the_home():
    assert read(jsdl("", staged("a", DELETE))).clean_up.deletions == (Deletion(f"file:///{OWN}/a"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jsdl("", staged("../stdout")), 'line 3: <FileName> "../stdout" leads out'),
        (jsdl("", staged("a/../..", DELETE)), "leads out"),
        (jsdl("<Output>../../x</Output>", staged("a")), 'line 2: <Output> "../../x" leads out'),
        (jsdl("", staged("/", "<FilesystemName>TMP</FilesystemName>" + DELETE)), 'would delete all of "TMP"'),
        (jsdl("", staged(".", "<FilesystemName>SCRATCH</FilesystemName>" + DELETE)), 'delete all of "SCRATCH"'),
        (jsdl("", staged("a", ON_HOME + SOURCE, "dontOverwrite")), "always overwrites"),
        (jsdl("<WorkingDirectory>run</WorkingDirectory>", staged("a", flag="append")), "always overwrites"),
        (jsdl("", staged("a"), staged("./a", flag="append")), "always overwrites"),
        (jsdl("", staged("a", "<Target><URI>file:///b</URI></Target>", "dontOverwrite")), "always overwrites"),
    ],
    ids=range(9),
)
def test_what_would_harm_another_file_is_refused(text, message):
    assert message in refusal(text)


@pytest.mark.parametrize("flag", ["dontOverwrite", "append", ""])
def test_any_flag_will_do_in_a_new_directory(flag):
    text = jsdl("", staged("a", flag=flag))
    assert (read(text), warnings(text)) == (read(jsdl("", staged("a"))), [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (jsdl("", staged("a", ON_HOME + SOURCE, "")), "has no <CreationFlag>"),
        (jsdl("<Input>b</Input>", staged("a")), '<Input> "b" is looked for in the job\'s own directory'),
        (jsdl("", staged("a"), executable="./b"), '<Executable> "./b" is looked for'),
    ],
    ids=range(3),
)
def test_warnings(text, said):
    (warning,) = warnings(text)
    assert said in warning


def test_a_file_url_as_rsl_output_is_appended_to_and_not_replaced():
    assert read('&(executable=a)(stdout="file:///var/log/a%20b")') == JobDescription("a", stdout="/var/log/a b")


@pytest.mark.parametrize("name", ["jsdl", "rsl"])
@pytest.mark.parametrize("workspace", [False, True])
@pytest.mark.parametrize("directory", [None, "run", "/run"])
def test_a_conversion_keeps_each_file_where_it_is(name, workspace, directory):
    urls = [f"file:///{HOME}/a", f"file:///{HOME}/run/a", "file:///run/a"] + [f"file:///{OWN}/run/a"] * workspace
    job = JobDescription(
        "/a",
        directory=directory,
        workspace=workspace,
        stage_in=Staging([Transfer("https://h/a", url) for url in urls]),
        clean_up=CleanUp(map(Deletion, urls)),
    )
    written = formats.write(job, name)
    assert (formats.read(written.data).description, written.lost) == (job, ())


@pytest.mark.parametrize(
    ("name", "source", "deleted"),
    [
        ("rsl", "https://h/out", "file:///d"),
        ("jsdl", "https://h/out", "file:///d"),
        ("jsdl", "file:///a", "file:///d%20"),
    ],
)
def test_a_conversion_never_deletes_more_than_the_original(name, source, deleted):
    job = JobDescription(
        "a", stage_out=Staging([Transfer(source, "https://h/b")]), clean_up=CleanUp([Deletion(deleted)])
    )
    written = formats.write(job, name)
    assert formats.read(written.data).description.clean_up is None
    assert "fileCleanUp" in written.lost


@pytest.mark.parametrize("option", ["-d", "--in"])
def test_relative_staging_follows_a_job_that_an_option_moves(service, home, tmp_path, option):
    staging = "(file_stage_in=($(HOME)/birds.txt notes.txt))(file_clean_up=notes.txt)"
    (tmp_path / "job").write_text(f"&(executable=/usr/bin/wc)(arguments=-l notes.txt){staging}")
    result = service.run("run", option, tmp_path if option == "-d" else "birds.txt", "-f", tmp_path / "job")
    assert (result.returncode, result.stdout) == (0, "3 notes.txt\n"), result.stderr


def test_the_array_option_warns_of_a_result_that_the_tasks_share(service, home):
    assert "only one copy is kept" in service.run("run", "--array", "1-2", "-f", JOBS / "12-hpc-profile.jsdl").stderr


@pytest.mark.parametrize(("more", "kept"), [("", True), (staged("notes.txt", DELETE), False)], ids=["kept", "deleted"])
def test_globusrun_keeps_a_job_whose_output_is_only_in_its_directory(service, home, tmp_path, more, kept):
    (tmp_path / "job").write_text(jsdl("<Input>in</Input><Output>notes.txt</Output>", staged("in"), more))
    result = service.run("-submit", "-f", tmp_path / "job", program="globusrun-ws")
    assert (result.returncode, "Destroying job" not in result.stderr) == (0, kept), result.stderr
