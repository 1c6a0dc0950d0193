"""Staging and workspaces from end to end, through a real service."""

import os
import signal
import ssl
import urllib.error
import urllib.request

import pytest

import wsgram
from tests.support import needs
from tests.support.file_servers import admit, answer, contents, lay_out
from tests.support.jobs import shell, states
from tests.support.service import alive, eventually
from tests.support.staging import transfers
from wsgram.formats import read
from wsgram.model.faults import FaultKind
from wsgram.model.staging import CleanUp, Deletion
from wsgram.model.states import State

JOBS = needs.ROOT / "tests" / "jobs"
BIRDS = "wren\navocet\nheron\n"
TALLY = '#!/bin/sh\n/usr/bin/wc -l < "$1"\n'


def deleting(path):
    return CleanUp((Deletion(f"file://{path}"),))


def run_file(service, path, **options):
    done = service.run("run", "-F", service.url, "-f", path, **options)
    assert done.returncode == 0, done.stderr


def test_a_scratch_directory_and_a_staged_executable(service):
    home = lay_out(service.home, {"empty/": "", ".globus/scratch/": "", "birds.txt": BIRDS, "tally.sh": TALLY})
    run_file(service, JOBS / "04-scratch-directory.xml")
    assert (home / "scratch.out").read_text() == "avocet\nheron\nwren\n"
    assert not (home / ".globus/scratch/run-0413").exists()
    (home / "staged.out").unlink(missing_ok=True)
    run_file(service, JOBS / "05-staged-executable.xml")
    assert (home / "staged.out").read_text() == "3\n"
    assert not (home / "tally").exists()
    assert not os.access(home / "tally.sh", os.X_OK)


def test_a_clean_up_hold_keeps_the_output_until_release(service, client):
    job = client.submit(read((JOBS / "09-qualified-hold.xml").read_bytes()).description)
    eventually(lambda: job.status().holding)
    assert job.status().state is State.CLEAN_UP
    assert (service.home / "held.out").read_text() == "read me before release\n"
    job.release()
    assert job.wait(60).succeeded
    assert not (service.home / "held.out").exists()


@pytest.mark.parametrize(("hold", "before"), [(State.STAGE_IN, {}), (State.STAGE_OUT, {"in": "1", "made": "1"})])
def test_a_hold_comes_before_its_transfers(client, tmp_path, web, hold, before):
    lay_out(web.root, {"a": "1"})
    run = lay_out(tmp_path, {"run/": ""}) / "run"
    staging = {
        "stage_in": transfers((f"{web.url}/a", run / "in")),
        "stage_out": transfers((run / "made", f"{web.url}/")),
    }
    job = client.submit(shell("cp in made", directory=run, hold_state=hold, **staging))
    eventually(lambda: job.status().holding)
    assert (job.status().state, contents(run), contents(web.root)) == (hold, before, {"a": "1"})
    job.release()
    assert job.wait(60).succeeded
    assert contents(web.root) == {"a": "1", "made": "1"}


def test_a_failed_stage_out_keeps_the_results(client, tmp_path, web):
    web.scripts["result"] = [answer(403)]
    result = tmp_path / "result"
    out = transfers((result, f"{web.url}/result"))
    fault = client.submit(shell('echo 42 >"$1"', result, stage_out=out, clean_up=deleting(result))).wait(60).fault
    assert (fault.kind, fault.source, fault.destination) == (FaultKind.STAGING, f"file://{result}", f"{web.url}/result")
    assert "403 Forbidden" in fault.description
    assert result.read_text() == "42\n"


def test_a_job_that_is_cancelled_in_stage_out_keeps_the_results(client, tmp_path, web):
    web.scripts["result"] = [lambda handler: (web.stalled.set(), handler.rfile.read())]
    result = tmp_path / "result"
    out = transfers((result, f"{web.url}/result"))
    job = client.submit(shell('echo 42 >"$1"', result, stage_out=out, clean_up=deleting(result)))
    assert web.stalled.wait(60)
    job.terminate()
    assert (job.wait(60).state, result.read_text()) == (State.FAILED, "42\n")


def test_a_failed_stage_in_and_a_bad_stage_out_url_stop_the_job_before_it_runs(client, tmp_path):
    junk = lay_out(tmp_path, {"junk": ""}) / "junk"
    missing = transfers((tmp_path / "gone", tmp_path / "a"))
    status = client.submit(shell("true", stage_in=missing, clean_up=deleting(junk))).wait(60)
    assert (status.fault.kind, status.ran, junk.exists()) == (FaultKind.STAGING, False, False)
    status = client.submit(shell("true", stage_out=transfers((junk, "file://host/x")))).wait(60)
    assert (status.fault.kind, status.ran) == (FaultKind.SERVICE_LEVEL_AGREEMENT, False)


def test_staging_outlives_the_service_and_the_agent_and_obeys_the_rule(start_service, tmp_path, web):
    service = start_service('[network]\ndeny = ["127.0.0.2"]')
    lay_out(web.root, {"a": "1", "b": "2"})
    web.scripts["b"] = [web.stall]
    run = tmp_path / "run"
    inputs = transfers(*((f"{web.url}/{name}", f"{run}/") for name in "ab"))
    with service.client(transport="direct") as client:
        job = client.submit(shell("cat a b >>out", directory=run, stage_in=inputs))
        assert web.stalled.wait(60)
        agent = service.agent_pid
        service.kill()
        os.kill(agent, signal.SIGKILL)
        assert web.abandoned.wait(60)
        eventually(lambda: not alive(agent))
        service.start()
        status = job.wait(60).check()
        assert states(status).count(State.STAGE_IN) == 1
        assert (contents(run), web.count("/a")) == ({"a": "1", "b": "2", "out": "12"}, 1)
        denied = transfers((web.url.replace("127.0.0.1", "127.0.0.2") + "/a", run / "c"))
        assert 'deny lists "127.0.0.2"' in client.submit(shell("true", stage_in=denied)).wait(60).fault.description


def test_gsiftp_with_a_delegated_credential(start_service, grid):
    home = grid.data / "a home"
    lay_out(home, {"birds.txt": BIRDS})
    home.chmod(0o777)  # the server runs as another account
    service = start_service(environment={"HOME": str(home), "X509_CERT_DIR": grid.cas})
    admit(grid, service)
    server = grid.url.removesuffix(str(grid.data))
    text = (JOBS / "06-gsiftp.xml").read_text().replace(":2811", "").replace("gsiftp://localhost", server)
    with service.client(transport="direct") as client:
        client.submit(read(text.encode()).description).wait(100).check()
    assert (home / "gsiftp.out").read_text() == "heron\navocet\nwren\n"
    assert sorted(path.name for path in home.glob("[!.]*")) == ["birds.txt", "gsiftp.out"]


def test_run_sends_inputs_and_fetches_outputs(service, tmp_path):
    lay_out(tmp_path, {"data/ü 1": "1", "data/2": "2", "go": "#!/bin/sh\nmkdir out; cat data/* >out/all; echo ran"})
    (tmp_path / "go").chmod(0o755)
    before = contents(tmp_path)
    done = service.run("run", "--in", "go", "--in", "data", "--out", "out", "--", "./go", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "ran\n"), done.stderr
    assert contents(tmp_path) == before | {"out/all": "21"}


def test_fetch_later_delivers_what_there_is_and_names_the_rest(service, client, tmp_path):
    job = client.submit(shell("echo 1 >a; echo 2 >b; ln -s .. up"), outputs=["a", "gone", "up"])
    job.wait(60).check()
    done = service.run("fetch", job.id, cwd=tmp_path)
    assert done.returncode != 0
    assert "'gone': No such file" in done.stderr
    assert "'up': it is a link that leads out" in done.stderr
    assert contents(tmp_path) == {"a": "1\n"}
    with pytest.raises(wsgram.TransferError, match="has no 'gone'"):
        job.fetch(["gone"], tmp_path)


@pytest.mark.long
def test_an_upload_that_a_crash_cut_off_is_sent_again(start_service, tmp_path):
    service = start_service()
    data = os.urandom(2**25)
    (tmp_path / "big").write_bytes(data)
    crashes = [lambda: (service.kill(), service.start())]

    def progress(sent, total):
        if sent > total / 2 and crashes:
            crashes.pop()()

    with service.client(transport="direct", retry_seconds=60) as client:
        job = client.submit(shell("cp big copy"), inputs=[tmp_path / "big"], outputs=["."], progress=progress)
        job.wait(60).check()
        assert sorted(job.fetch(into=tmp_path / "back")) == [tmp_path / "back/big", tmp_path / "back/copy"]
    assert not crashes
    assert (tmp_path / "back/copy").read_bytes() == data


@pytest.mark.parametrize("fails", [False, True])
def test_the_owner_can_get_the_output_urls_also_of_a_failed_job_that_cleaned_up(service, client, tmp_path, fails):
    out = lay_out(tmp_path, {"out": "an earlier job's\n"}) / "out"
    script = "echo out; echo err >&2" + "; kill $$" * fails
    job = client.submit(shell(script, stdout=out, clean_up=deleting(out) if fails else None))
    assert job.wait(60).succeeded is out.exists() is not fails
    tls = ssl.create_default_context(cafile=service.ca)

    def get(stream):
        (address,) = job.port.get_resource_property(f"exec:{stream}URL")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
        with opener.open(address.text, timeout=60) as reply:
            return reply.read()

    with pytest.raises((urllib.error.URLError, ssl.SSLError, ConnectionError)):
        get("stdout")
    tls.load_cert_chain(service.credential)
    assert (get("stdout"), get("stderr")) == (b"out\n", b"err\n")
