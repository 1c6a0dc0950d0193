import os
import pwd
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support import accounts, pki
from tests.support.service import eventually
from tests.support.site import ALICE, BOB, FRONT, Site
from wsgram.gsi.proxies import describe
from wsgram.model.description import IndexRange, JobDescription, MultiJobDescription
from wsgram.model.errors import LimitExceededFault, NotAuthorizedFault, UnreachableError, WsgramError
from wsgram.model.staging import Staging, Transfer
from wsgram.model.states import State

WHO = JobDescription("/usr/bin/id", arguments=["-un"])


def output(client, description=WHO):
    job = client.submit(description)
    assert job.wait(60).check().exit_code == 0
    return job.output().decode().strip()


def test_a_users_file_is_all_that_the_command_needs(site):
    environment = {"HOME": str(site.home), "WSGRAM_CREDENTIAL": str(site.bob)}
    words = [site.bin / "wsgram", "run", "--", "/usr/bin/id", "-un"]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, f"{BOB}\n"), done.stderr


def test_jobs_run_as_the_mapped_account_with_nothing_of_the_services(site, alice, bob):
    assert (output(alice), output(bob)) == (ALICE, BOB)
    groups = output(alice, JobDescription("/usr/bin/id", arguments=["-G"])).split()
    assert sorted(map(int, groups)) == sorted(os.getgrouplist(ALICE, pwd.getpwnam(ALICE).pw_gid))
    environment = output(alice, JobDescription("/usr/bin/env"))
    assert f"HOME={site.homes[ALICE]}\n" in environment
    assert "SUDO_" not in environment and str(site.state) not in environment


def test_the_front_has_nothing_of_root(site):
    front = pwd.getpwnam(FRONT)
    status = dict(line.split(":", 1) for line in Path(f"/proc/{site.process.pid}/status").read_text().splitlines())
    assert (status["Uid"].split(), status["Gid"].split()) == ([str(front.pw_uid)] * 4, [str(front.pw_gid)] * 4)
    assert "0" not in status["Groups"].split()
    assert int(status["CapPrm"], 16) == 0
    assert {path.owner() for path in site.state.rglob("*")} == {FRONT}
    listing = subprocess.run([*accounts.as_account(ALICE), "ls", site.state], capture_output=True, text=True)
    assert "Permission denied" in listing.stderr


def test_local_user_id_must_be_one_of_the_callers(site, alice):
    both = site.add_user(ALICE, "Both")
    assert site.admin("add-user", BOB, "--subject", describe(both).identity).returncode == 0
    with site.client(both) as client:
        assert output(client) == ALICE
        assert output(client, JobDescription("/usr/bin/id", arguments=["-un"], local_user_id=BOB)) == BOB
    for account in (BOB, "root", FRONT):
        job = JobDescription("/bin/true", local_user_id=account)
        bulk = JobDescription("/bin/true", local_user_id=account, array=IndexRange(1, 2))
        for description in (job, bulk, MultiJobDescription([WHO, job]), MultiJobDescription([WHO], defaults=job)):
            with pytest.raises(NotAuthorizedFault, match="is not yours"):
                alice.submit(description)


def test_files_are_reached_with_the_accounts_rights_alone(site, alice, bob):
    private = site.homes[ALICE] / site.folder.name / "private"
    output(alice, JobDescription("/bin/sh", arguments=["-c", 'umask 077; echo secret >"$0"', private]))
    for path in (private, site.config.with_name("hostkey.pem")):
        copy = Staging([Transfer(path.as_uri(), (site.homes[BOB] / site.folder.name / "copy").as_uri())])
        for description in ({"stdin": path}, {"stdout": path}, {"stage_in": copy}):
            job = bob.submit(JobDescription("/bin/cat", **description))
            status = job.wait(60)
            assert (status.state, status.ran, job.output()) == (State.FAILED, False, b"")


def test_a_workspace_travels_through_sudo(site, alice, tmp_path):
    (tmp_path / "in").write_text("text")
    description = JobDescription("/bin/sh", arguments=["-c", "stat -c %U in >out; cat in >>out"])
    job = alice.submit(description, inputs=[tmp_path / "in"], outputs=["out"])
    assert job.wait(60).succeeded
    assert [path.read_text() for path in job.fetch(into=tmp_path)] == [f"{ALICE}\ntext"]


def test_real_proxies_and_what_each_may_do(site, alice):
    proxy = pki.grid_proxy(site.alice)
    for credential in (proxy, pki.grid_proxy(proxy)):
        with site.client(credential) as client:
            assert output(client) == ALICE
    job = alice.submit(WHO)
    with site.client(pki.grid_proxy(site.alice, "-limited")) as client:
        assert client.job(job.id).wait(60).succeeded
        with pytest.raises(NotAuthorizedFault, match="limited proxy"):
            client.submit(WHO)
    independent = pki.grid_proxy(site.alice, "-independent")
    with site.client(independent) as client, pytest.raises(NotAuthorizedFault, match="independent proxy"):
        client.submit(WHO)


def test_revocation_and_the_grid_mapfile_reach_an_open_connection(site):
    with site.client(pki.grid_proxy(site.add_user(ALICE, "Carol"))) as client:
        assert output(client) == ALICE
        site.mapfile.write_text(site.mapfile.read_text().replace(f'CN=Carol" {ALICE}', f'CN=Carol" {BOB}'))
        assert output(client) == BOB
        assert site.admin("remove-user", "Carol").returncode == 0
        with pytest.raises(NotAuthorizedFault, match="CN=Carol was revoked"):
            client.submit(WHO)


def test_an_account_that_is_taken_away_takes_its_jobs_files_with_it(site):
    with site.client(site.add_user(ALICE, "Dave")) as client:
        job = client.submit(WHO, outputs=["."])
        assert job.wait(60).succeeded
        site.mapfile.write_text(site.mapfile.read_text().replace(f'CN=Dave" {ALICE}', f'CN=Dave" {BOB}'))
        for reach in (job.output, lambda: job.fetch(into=site.home)):
            with pytest.raises(WsgramError, match="there is no job"):
                reach()


def test_the_audit_log_says_who_did_what(site, alice, tmp_path):
    forged = '"}\n{"subject":"/CN=Forged"}'
    job = alice.submit(JobDescription(f"/bin/{forged}", name=forged), job_id=forged)
    job.wait(60)
    job.destroy()
    stranger = pki.authority(tmp_path, "Stranger CA").user("Eve")
    with site.client(stranger.path) as client, pytest.raises(NotAuthorizedFault):
        client.submit(WHO)
    entries = site.audit()
    about = [entry for entry in entries if job.id in entry.values()]
    assert {"createManagedJob", "Destroy"} <= {entry["operation"] for entry in about}
    assert {entry["subject"] for entry in about} == {describe(site.alice).identity}
    assert about[0]["account"] == ALICE
    assert not any(entry.get("subject") == "/CN=Forged" for entry in entries)
    assert any("Stranger CA" in str(entry) for entry in entries)


def test_one_users_flood_leaves_room_for_another(site, alice, bob):
    held = JobDescription("/bin/true", hold_state=State.PENDING)
    jobs, clients = [], [site.client(site.alice) for _ in range(30)]
    try:
        with pytest.raises(LimitExceededFault, match="live_jobs_per_user"):
            for _ in range(50):
                jobs.append(alice.submit(held))
        with pytest.raises((LimitExceededFault, UnreachableError), match="connections_per_user"):
            for client in clients:
                client.managers()
        os.kill(agent := site.agent_of(ALICE), signal.SIGSTOP)
        try:
            for job in jobs:
                job.port.release()
            assert output(bob) == BOB
        finally:
            os.kill(agent, signal.SIGCONT)
    finally:
        for client in clients:
            client.close()
    assert all(job.wait(60).succeeded for job in jobs)


def test_jobs_outlive_a_restart_and_fork_can_be_turned_off():
    with Site() as site, site.client(site.alice, retry_seconds=30) as client:
        gate = site.folder / "go"
        job = client.submit(
            JobDescription("/bin/sh", arguments=["-c", 'until [ -e "$0" ]; do sleep .1; done; exit 7', gate])
        )
        eventually(lambda: job.status().state is State.ACTIVE)
        site.kill()
        site.config.write_text(site.config.read_text().replace("\nmanagers = ", "\n# managers = "))
        site.start()
        gate.touch()
        assert job.wait(60).exit_code == 7
        assert "Fork" not in client.managers()
        with pytest.raises(WsgramError, match='unknown manager "Fork"'):
            client.submit(WHO, "Fork")
