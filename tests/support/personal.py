"""A user whose commands start a personal service on demand."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.support import accounts
from tests.support.service import BIN, alive, eventually
from wsgram.transport import state_folder

ORDINARY = "wsgramtest-alice"


class User:
    """With an `account`, which needs root, the commands run as that. Its home is a new folder in any case."""

    def __init__(self, account=None):
        self._become = accounts.as_account(account) if account else []
        self.bin = accounts.public_install() if account else BIN
        self.home = Path(tempfile.mkdtemp(prefix="wsgram-user-", dir="/tmp"))
        self.state = self.home / "deep/state"
        self.config = self.home / "service.toml"
        self.config.write_text('[service]\nmanagers = ["Fork"]\n')
        if account:
            shutil.chown(self.home, account)
        self.environment = {
            "HOME": str(self.home),
            "PATH": f"{self.bin}:/usr/bin:/bin",
            "WSGRAM_STATE_DIR": str(self.state),
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        agent = self.agent
        self.shell("wsgram stop")
        if agent:
            with contextlib.suppress(ProcessLookupError):
                os.kill(agent, signal.SIGKILL)
            eventually(lambda: not alive(agent))
        shutil.rmtree(self.home)

    def words(self, script):
        return [*self._become, "/bin/bash", "-c", script]

    def shell(self, script, **options):
        options = {"env": self.environment, "cwd": self.home, "timeout": 100, **options}
        return subprocess.run(self.words(script), capture_output=True, text=True, **options)

    def output(self, script):
        done = self.shell(script)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @property
    def service(self):
        """Its process id, or None."""
        return (found := state_folder.running(self.state)) and found.pid

    @property
    def agent(self):
        with contextlib.suppress(OSError, ValueError):
            pid = int((self.state / "agent/pid").read_text())
            if str(self.state) in Path(f"/proc/{pid}/cmdline").read_text():
                return pid
        return None
