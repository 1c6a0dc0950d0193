"""A user's program, written against the first release. It must never learn anything newer.

    python program.py STEP MANAGER [ARGUMENT...]

It uses the personal service, and keeps its files in the working folder.
A job of `begin` that runs adds its name to `ran`.
"""

import json
import sys
from datetime import timedelta
from pathlib import Path

import wsgram
from wsgram import Endpoint, IndexRange, JobDescription, MultiJobDescription, Staging, State, Transfer
from wsgram.drmaa import JobTemplate, Session
from wsgram.wire.notification import Subscribe

HERE = Path.cwd()
#: Until the file `go` exists, for five minutes at most.
GATE = f'n=0; until [ -e "{HERE}/go" ] || [ $((n += 1)) -gt 1500 ]; do sleep 0.2; done'


def counted(name, script="true", **fields):
    return JobDescription("/bin/sh", ["-c", f'echo {name} >> "{HERE}/ran"; {script}'], **fields)


def reach(job, state, holding=False):
    assert any((status.state, status.holding) == (state, holding) for status in job.changes(90)), job.status()


def begin(client, manager, consumer, slow_url):
    """Leaves a job in each state, and their ids in `ids.json`."""
    credential = client.delegate(timedelta(hours=1))
    staging = Staging([Transfer(slow_url, f"file://{HERE}/staged")])
    steps = [counted("first", GATE, label="first"), counted("second", after=["first"])]
    running = counted("running", f"echo before; {GATE}; echo after; exit 7", emails=["me@example.org"])
    proxy = counted("proxy", f'{GATE}; test -s "$X509_USER_PROXY"', job_credential=credential.endpoint)
    created = client.factory(manager).create_managed_job(running, "uuid:running", None, Subscribe(Endpoint(consumer)))
    jobs = {
        "running": client.job(created.job),
        "done": client.submit(counted("done", "echo kept; exit 3", emails=["me@example.org"]), job_id="uuid:done"),
        "cancelled": client.submit(counted("cancelled", GATE)),
        "proxy": client.submit(proxy),
        "workflow": client.submit(MultiJobDescription(steps)),
        "bulk": client.submit(counted("bulk$WSGRAM_ARRAY_INDEX", GATE, array=IndexRange(1, 2))),
        "held": client.submit(counted("held", hold_state="Pending"), manager),
        "queued": client.submit(counted("queued", queue_hold=True), manager),
        "uploading": client.submit(counted("uploading", "cat input", workspace=True, awaits_upload=True), manager),
        "staging": client.submit(counted("staging", f'cat "{HERE}/staged"', stage_in=staging), manager),
    }
    jobs["dependent"] = client.submit(counted("dependent", after=[jobs["proxy"].id]), manager)
    for name in ("running", "cancelled", "proxy"):
        reach(jobs[name], State.ACTIVE)
    reach(jobs["held"], State.PENDING, holding=True)
    reach(jobs["queued"], State.PENDING)
    reach(jobs["staging"], State.STAGE_IN)
    jobs["done"].wait(90)
    ids = {name: job.id for name, job in jobs.items()}
    Path("ids.json").write_text(json.dumps({**ids, "credential": credential.endpoint.key}))


def finish(client, manager):
    """Takes each job of `begin` to its end."""
    ids = json.loads(Path("ids.json").read_text())
    client.delegated(ids.pop("credential")).refresh()
    jobs = {name: client.job(key) for name, key in ids.items()}
    assert not any(jobs[name].status().state.final for name in jobs.keys() - {"done", "uploading", "staging"})
    assert client.submit(counted("again"), job_id="uuid:done") == jobs["done"]
    assert client.submit(counted("again"), manager, job_id="uuid:running") == jobs["running"]
    jobs["cancelled"].terminate()
    assert jobs.pop("cancelled").wait(90).fault.cause is wsgram.Cause.CANCELLED

    Path("go").touch()
    jobs["held"].release()
    jobs["queued"].release()
    codes = {name: job.wait(90).check().exit_code for name, job in jobs.items()}
    assert {name: code for name, code in codes.items() if code} == {"running": 7, "done": 3}, codes
    outputs = [jobs[name].output() for name in ("running", "done", "uploading", "staging")]
    assert outputs == [b"before\nafter\n", b"kept\n", b"uploaded", b"all of it"], outputs


def tour(client, manager):
    """Uses each part that a service or an agent loads or starts only when it is first needed."""
    with wsgram.Subscriber() as subscriber:
        job = client.submit(JobDescription("/bin/sh", ["-c", "echo hello; exit 5"]), manager, subscriber=subscriber)
        assert (job.wait(90).check().exit_code, job.output()) == (5, b"hello\n")
        assert next(each for each in subscriber if each.last).state is State.DONE
    assert job.port.query_resource_properties("//types:exitCode")[0].text == "5"
    assert job.description().executable == "/bin/sh"
    assert client.info(manager).total is not None

    Path("birds").write_text("wren\navocet\n")
    sort = client.submit(JobDescription("sort", ["-o", "sorted", "birds"]), inputs=["birds"], outputs=["sorted"])
    sort.wait(90).check()
    sort.fetch(into=sort.id)
    assert Path(sort.id, "sorted").read_text() == "avocet\nwren\n"

    staging = Staging([Transfer(f"file://{HERE}/birds", f"file://{HERE}/{sort.id}/copy")])
    cat = client.submit(JobDescription("/bin/cat", [f"{HERE}/{sort.id}/copy"], stage_in=staging))
    assert cat.wait(90).succeeded and cat.output() == b"wren\navocet\n", cat.status()

    absent = client.submit(JobDescription("/no/such/program")).wait(90)
    assert absent.fault.path == "/no/such/program", absent

    sleeper = client.submit(JobDescription("/bin/sleep", ["90"]))
    reach(sleeper, State.ACTIVE)
    sleeper.suspend()
    reach(sleeper, State.SUSPENDED)
    try:
        sleeper.hold()
    except wsgram.InvalidStateFault:
        sleeper.destroy()
    else:
        raise AssertionError("a job that has started was held")

    with Session() as session:
        assert session.wait(session.run_job(JobTemplate("/bin/sh", ["-c", "exit 4"])), timeout=90).exit_status == 4


if __name__ == "__main__":
    with wsgram.Client(transport="zeep") as connected:
        {"begin": begin, "finish": finish, "tour": tour}[sys.argv[1]](connected, *sys.argv[2:])
