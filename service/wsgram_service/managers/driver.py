"""Only for an agent of the first release that still runs: see `wsgram_service.agent.first_release`."""

from wsgram_service.agent.first_release import RunnerAdapter

make_runner = RunnerAdapter
