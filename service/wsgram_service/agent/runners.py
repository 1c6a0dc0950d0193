"""Makes the runner for a manager's name."""

from wsgram_service.agent.ledger import FORK
from wsgram_service.fork.host import ForkHost
from wsgram_service.fork.runner import ForkRunner
from wsgram_service.managers import registry
from wsgram_service.managers.commands import Commands
from wsgram_service.managers.runner import BatchRunner
from wsgram_service.staging.supervisor import StagingRunner
from wsgram_service.tasks.runner import RefusedError, Runner


def make_runner(manager: str | None, host: ForkHost) -> Runner:
    """None stands for staging. Raises RefusedError if there is no such manager."""
    if manager is None:
        return StagingRunner(host)
    if manager == FORK:
        return ForkRunner(host)
    try:
        return BatchRunner(Commands(manager, registry.load(manager), host), host)
    except LookupError as error:
        raise RefusedError(str(error)) from error
