"""One action on each of the jobs that a command names."""

from collections.abc import Callable

from wsgram.client import Client
from wsgram.console import terminal
from wsgram.job import Job
from wsgram.model.errors import ServiceFault
from wsgram.model.status import FAILURE_CODE
from wsgram.transport.contact import AddressError
from wsgram.wire.faults import in_doubt


def apply_to_each(client: Client, names: list[str], action: Callable[[Job], None]) -> tuple[list[Job], int]:
    """One job's refusal does not keep the others from their turn. Gives those that took it, and the exit code."""
    done, code = [], 0
    for name in dict.fromkeys(names):
        try:
            job = client.job(name)
            action(job)
            done.append(job)
        except (ServiceFault, AddressError) as error:
            text = str(error) if name in str(error) else f"{name}: {error}"
            if in_doubt(error):
                terminal.say(f"{text}; it may still take effect, which `wsgram status` will show", "yellow")
                code = code or terminal.TIMEOUT_CODE
            else:
                terminal.say(text, "red")
                code = FAILURE_CODE
    return done, code
