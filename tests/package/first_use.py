"""Run by an installation's own Python: a job that uses each dependency. It prints what the job staged out."""

import sys
from pathlib import Path

import wsgram
from wsgram.model.staging import Staging, Transfer

folder = Path(sys.argv[1])
source, staged, made, result = (folder / name for name in ("source", "staged", "made", "result"))
source.write_text("staged")

# Beyond 127.0.0.1 a subscriber would listen on the network, so this one has no TLS; the client has.
with wsgram.Client(transport="zeep") as client, wsgram.Subscriber() as subscriber:
    description = wsgram.JobDescription(
        "/bin/sh",
        ["-c", f"test -s \"$X509_USER_PROXY\" && tr a-z A-Z <'{staged}' >'{made}'"],
        stage_in=Staging([Transfer(source.as_uri(), staged.as_uri())]),
        stage_out=Staging([Transfer(made.as_uri(), result.as_uri())]),
        job_credential=client.delegate().endpoint,
    )
    job = client.submit(description, subscriber=subscriber)
    last = next(notification for notification in subscriber if notification.last)
    assert last.state is wsgram.State.DONE, job.status()
    assert client.url.startswith("https:")
print(result.read_text())
