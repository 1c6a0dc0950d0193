"""What every resource's termination time has in common."""

import time
from datetime import datetime

from wsgram.model.errors import UnableToSetTerminationTimeFault
from wsgram_service.jobs.lifetimes import past


def future_seconds(asked: datetime | None) -> float | None:
    """A wrong clock or zone must not end anything, so a time in the past is refused."""
    if asked is not None and asked.timestamp() < time.time():
        raise UnableToSetTerminationTimeFault(past(asked.timestamp()) + "; to end it now, use Destroy")
    return None if asked is None else asked.timestamp()
