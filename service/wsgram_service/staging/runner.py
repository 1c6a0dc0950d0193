"""Only for an agent of the first release that still runs: see `wsgram_service.agent.first_release`."""

from functools import partial

from wsgram_service.agent.first_release import RunnerAdapter

StagingRunner = partial(RunnerAdapter, None)
