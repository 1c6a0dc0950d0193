"""Where the first release had these names."""

from wsgram_service.tasks.messages import ManagerSettings

__all__ = ["ManagerSettings"]
