"""Runs a scheduler's commands, each with a time limit and none in the agent's loop."""

import asyncio
import contextlib
import os
import re
import signal
from subprocess import PIPE

from wsgram_service.agent.protocol import ManagerSettings
from wsgram_service.agent.runner import Host
from wsgram_service.managers.base import CommandError, Manager

_MAX_MESSAGE = 2000


class Commands:
    def __init__(self, name: str, kind: type[Manager], host: Host) -> None:
        self.name = name
        self._kind = kind
        self._host = host

    @property
    def settings(self) -> ManagerSettings:
        return self._host.settings.managers.get(self.name) or ManagerSettings()

    @property
    def manager(self) -> Manager:
        """Made afresh, since each service that connects brings its own settings."""
        return self._kind(self.run, self.settings)

    @property
    def environment(self) -> dict[str, str]:
        hello = self._host.settings
        ignored = self._kind.ignored_variables
        given = {name: value for name, value in hello.environment.items() if not name.startswith(ignored)}
        return {"PATH": hello.path, **given, **self.settings.environment, "LC_ALL": "C", "TZ": "UTC0"}

    async def run(self, *words: str, stdin: str = "") -> str:
        limit = self.settings.command_seconds
        try:
            process = await asyncio.create_subprocess_exec(
                *words, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=self.environment, cwd="/", start_new_session=True
            )
        except (OSError, ValueError) as error:
            raise CommandError(f"{words[0]} cannot be run: {error}") from error
        try:
            printed = await asyncio.wait_for(process.communicate(os.fsencode(stdin)), limit)
        except (TimeoutError, asyncio.CancelledError) as error:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            if isinstance(error, TimeoutError):
                raise CommandError(f"{words[0]} did not answer in {limit:g} s", unanswered=True) from None
            raise
        stdout, stderr = (part.decode("utf-8", "replace") for part in printed)
        if not process.returncode:
            return stdout
        said = " ".join((stderr.strip() or stdout).split())[:_MAX_MESSAGE] or f"exit status {process.returncode}"
        raise CommandError(
            said if said.startswith(words[0]) else f"{words[0]}: {said}",
            unanswered=process.returncode < 0 or bool(re.search(self._kind.outage, said, re.IGNORECASE)),
            stdout=stdout,
            stderr=stderr,
        )
