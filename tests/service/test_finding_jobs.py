import uuid

from tests.support.jobs import shell


def test_a_job_is_also_found_by_its_job_id(service, client, tmp_path):
    job_id = f"uuid:{uuid.uuid4()}"
    job = client.submit(shell("echo out; exit 4", hold_state="Pending"), job_id=job_id)
    assert client.job(job_id) == job
    handle = f"{job.endpoint.address}?{job_id.removeprefix('uuid:')}"
    client.job(handle).release()
    (tmp_path / "epr").write_text(handle)
    assert service.run("wait", job_id).returncode == 4
    assert service.run("-monitor", "-j", tmp_path / "epr", program="globusrun-ws").returncode == 4


def test_a_name_that_is_not_utf_8_can_be_listed(client):
    name = f"{uuid.uuid4()}\udcff"
    job = client.submit(shell("true", name=name))
    assert [status.id for status in client.jobs(name=name)] == [job.id]
