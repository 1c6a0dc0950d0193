"""Only for an agent of the first release that still runs: see `wsgram_service.agent.first_release`."""
