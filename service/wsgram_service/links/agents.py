"""How the service acts as an account: the one privileged step, and a link for each account."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path

from wsgram.gsi.locations import find_trust
from wsgram_service.agent import protocol
from wsgram_service.agent.protocol import Hello, NetworkRule, Welcome
from wsgram_service.config.settings import Config
from wsgram_service.links.agent import AgentLink
from wsgram_service.security.site import agent_path

#: What a scheduler's commands need of a site service's environment. A personal one passes on all of its own.
_SCHEDULER_VARIABLES = ("PATH", "LD_LIBRARY_PATH", "SLURM_", "SGE_", "CONDOR_", "PBS_", "LSF_", "LSB_", "GLOBUS_")


class Agents:
    def __init__(self, config: Config, folder: Path, network: NetworkRule) -> None:
        self.on_new: Callable[[AgentLink], None] = lambda _: None
        self.links: dict[str, AgentLink] = {}
        self._site = site = config.site
        if site:
            # Homes are shared between login nodes, and a node can have several services.
            digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]
            self._folder = site.agent_dir.replace("{service}", f"{os.uname().nodename}-{digest}")
        else:
            self._folder = str(folder / "agent")
        grid_trust = None if site else find_trust(None)
        self._hello = Hello(
            protocol.VERSION,
            config.service.spool_dir,
            config.managers,
            config.service.path,
            {name: value for name, value in os.environ.items() if not site or name.startswith(_SCHEDULER_VARIABLES)},
            config.limits.fork_processes,
            config.retention.journal_seconds,
            network,
            str(site.trusted_cas) if site else str(grid_trust) if grid_trust else None,
        )

    def command(self, account: str, *words: str) -> list[str]:
        """`wsgram-agent WORDS` as the account."""
        if self._site is None:
            return [sys.executable, "-m", "wsgram_service.agent", *words]
        agent = agent_path(self._site)
        return [*(word.replace("{account}", account) for word in self._site.become), str(agent), *words]

    def link(self, account: str) -> AgentLink:
        if account not in self.links:
            self.links[account] = AgentLink(account, self.command(account, "connect", self._folder), self._hello)
            self.on_new(self.links[account])
        return self.links[account]

    def close(self) -> None:
        """For the service's end. The agents go on with their jobs."""
        for link in self.links.values():
            link.on_loss = lambda: None
            link.close()

    async def welcome(self, account: str) -> Welcome:
        return await self.link(account).ready()
