"""What the agent and its worker say to each other, over a socket that is the worker's standard input.

The agent sends an Order as one line of JSON. Each line from the worker is a JSON object of facts, which the agent
journals and then answers with an empty line. A later worker gets them back in its Order:

    partial.N   the path, on the destination's server, of the folder in which entry N is being put together
    relay.N     its data goes through the job's spool folder
    undo.N      for allOrNone: what entry N changes there, as [kind, path] or [kind, path, the copy's stamp]
    done.N      entry N is complete
    committed   every entry is complete, and what they replaced is being dropped, so nothing can be undone
    finished    all of the step has worked
    fault       the step has failed, and all that is left to do is to tidy up
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wsgram.model.description import DEFAULT_UMASK
from wsgram.model.staging import CleanUp, Staging
from wsgram_service.staging.urls import Location
from wsgram_service.tasks.messages import NetworkRule

#: An agent outlives upgrades, so its worker can be newer than it is.
VERSION = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Order:
    version: int
    element: str
    facts: Mapping[str, Any]
    staging: Staging | None = None
    clean_up: CleanUp | None = None  # beside `staging`: what will be deleted later
    spared: tuple[Location, ...] = ()  # what clean-up leaves, if there is anything
    umask: int = DEFAULT_UMASK
    workspace: str | None = None  # the spool folder that holds it
    executable: str | None = None  # made runnable if it is among the copies
    spool: str | None = None  # the job's folder, for data on its way between two servers
    network: NetworkRule
    trusted_cas: str | None = None
    proxy: str | None = None
