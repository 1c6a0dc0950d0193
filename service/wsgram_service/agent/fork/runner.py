"""Only for an agent of the first release that still runs: see `wsgram_service.agent.first_release`."""

from functools import partial

from wsgram_service.agent.first_release import RunnerAdapter

ForkRunner = partial(RunnerAdapter, "Fork")
