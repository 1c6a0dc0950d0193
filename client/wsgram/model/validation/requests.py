"""What makes the service refuse a whole request whose values are sound."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from wsgram.model.description import Description, JobDescription, MultiJobDescription
from wsgram.model.endpoint import Endpoint
from wsgram.model.http_address import HttpAddress
from wsgram.model.validation import dependencies
from wsgram.model.validation.flaw import Flaw

_JOB_ID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


class Knowledge(NamedTuple):
    """What only a service can tell. The defaults give a description the benefit of the doubt."""

    is_job: Callable[[str], bool] = lambda name: bool(re.fullmatch(_JOB_ID, name))
    is_here: Callable[[str], bool] = lambda address: not _bad_address(address)
    account: Callable[[JobDescription], str | None] = lambda job: job.local_user_id


def refusals(description: Description, known: Knowledge) -> Iterator[Flaw]:
    if isinstance(description, JobDescription):
        if description.after:
            # Only the tasks of a bulk job have siblings for a label to name.
            alone = MultiJobDescription([description if description.array else replace(description, label=None)])
            yield from (flaw._replace(job=None) for flaw in dependencies.flaws(alone, known.is_job))
        return
    yield from dependencies.flaws(description, known.is_job)
    defaults = description.defaults or JobDescription()
    one_workspace = defaults.workspace and defaults.shared_workspace
    account = known.account(defaults)
    for number, job in enumerate(description.sub_jobs, 1):
        remote = bool(job.factory and job.factory.address and not known.is_here(job.factory.address))
        if job.factory and (why := _bad_factory(job.factory, remote)):
            yield Flaw("factory", why, job=number)
            continue
        own = known.account(job)
        account = account or own
        if one_workspace and (remote or own not in {None, account}):
            why = "sub-jobs that share a workspace must run at this service, as one account"
            yield Flaw("factory" if remote else "local_user_id", why, job=number)
        if remote and (job.array or job.awaits_upload):
            why = "a sub-job at another service can be neither a bulk job nor await an upload"
            yield Flaw("factory", why, job=number)


def _bad_factory(factory: Endpoint, remote: bool) -> str | None:
    if remote:
        why = _bad_address(factory.address)
        return why and f'a sub-job\'s factory cannot be "{factory.address}": {why}'
    if (factory.key or "").lower() == "multi":
        return "a sub-job cannot go to Multi; give its <factoryEndpoint> another ResourceID"
    return None


def _bad_address(address: str) -> str | None:
    try:
        HttpAddress.of(address)
    except ValueError as error:
        return str(error)
    return None
