"""What the journal remembers of acknowledged tasks: a service that was restored from a backup has forgotten them."""

import errno
import math
from collections.abc import Collection
from dataclasses import dataclass, field

from wsgram_service.agent.journal import Journal
from wsgram_service.agent.ledger import Key
from wsgram_service.runtime.home import StartError
from wsgram_service.tasks.messages import Phase, Report, decode

_PASSING = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


@dataclass(slots=True)
class History:
    #: A task that is not in `ends` has not been begun since this time.
    since: float = math.inf
    #: None for a task that was begun and whose end is not there.
    ends: dict[Key, Report | None] = field(default_factory=dict)


def search(journal: Journal, keys: Collection[Key]) -> History:
    """Reads files, so it belongs in a thread. Raises OSError if that may work later.

    It goes back until each task is found, whatever the segments' dates say: the clock may have been changed.
    """
    wanted = {(job.encode(), step.encode()): (job, step) for job, step in keys}
    history = History()
    unbroken = True
    segments = journal.segments()
    for age, segment in enumerate(reversed(segments)):
        last: dict[Key, bytes | None] = {}
        try:
            for record in segment:
                if key := wanted.get((record.job, record.step)):
                    last[key] = record.payload if record.kind == b"report" else last.get(key)
            for key, payload in last.items():
                report = decode(payload) if payload else None
                end = report if isinstance(report, Report) and report.phase is Phase.ENDED else None
                history.ends.setdefault(key, end)
        except (OSError, StartError, ValueError) as error:
            if isinstance(error, OSError) and error.errno in _PASSING:
                raise
            break
        unbroken = unbroken and segment.number == segments[-1].number - age
        unbroken = unbroken and segment.journal == journal.id and not segment.damaged
        if unbroken:
            history.since = segment.begun
        if len(history.ends) == len(wanted):
            break
    return history
