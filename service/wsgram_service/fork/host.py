"""What Fork needs of the agent, beyond what every runner has."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from wsgram_service.tasks.messages import Task
from wsgram_service.tasks.runner import Host


class ForkHost(Host, Protocol):
    """It has `note` in two halves, so that a job's start needs no coroutine and shares a sync with others."""

    @property
    def own_folder(self) -> str:
        """The agent's, with the journal."""

    def append_facts(self, task: Task, facts: Mapping[str, Any]) -> None:
        """Add to the task's facts without waiting for the disk."""

    def when_synced(self, action: Callable[[], None]) -> None:
        """Call `action` once all that was journaled so far is on disk."""

    def check_inputs(self, task: Task) -> None:
        """Raises OSError if files that were uploaded for the job are gone."""
