"""Running `globusrun-ws` as a real process."""

import contextlib
import re
import signal
import subprocess

from tests.support.service import BIN
from wsgram import formats


class Globusrun:
    """Each command runs in `folder` as the owner of `service`, which it finds as its personal one."""

    def __init__(self, service, folder):
        self.service = service
        self.folder = folder
        # Without this, a grid proxy in /tmp would send the jobs to port 8443.
        self.environment = {**service.environment, "X509_USER_PROXY": str(service.credential)}

    def __call__(self, *words, code=0, variables=None, **options):
        environment = {**self.environment, **(variables or {})}
        done = self.service.run(*words, program="globusrun-ws", env=environment, cwd=self.folder, **options)
        assert done.returncode == code and "Traceback" not in str(done.stderr), done.stderr
        return done

    @contextlib.contextmanager
    def started(self, *words):
        with subprocess.Popen(
            [BIN / "globusrun-ws", *words],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=self.environment,
            cwd=self.folder,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def file(self, description):
        (self.folder / "job.xml").write_bytes(formats.write(description, "gram").data)
        return "job.xml"

    def job_id(self, epr="job.epr"):
        return re.search(r"ResourceID>([^<]+)<", (self.folder / epr).read_text())[1]


def shown_states(stderr):
    return re.findall(r"^Current job state: (.*)$", stderr, re.MULTILINE)
