"""What a caller can subscribe to, and the events that a subscriber is told of."""

from dataclasses import dataclass
from datetime import datetime

from wsgram.model.endpoint import Endpoint
from wsgram.model.faults import JobFault
from wsgram.model.states import State

STATE_TOPIC = "types:state"
RENDEZVOUS_TOPIC = "rdv:RendezvousCompleted"
TOPICS = (STATE_TOPIC, RENDEZVOUS_TOPIC)


@dataclass(frozen=True, slots=True)
class Subscribe:
    consumer: Endpoint
    topic: str = STATE_TOPIC
    termination_time: datetime | None = None
    use_notify: bool = True  # False: the bare message, without the Notify around it


@dataclass(frozen=True, slots=True)
class StateMessage:
    """A job has entered a state."""

    state: State
    holding: bool = False
    exit_code: int = 0  # means something only at the end, and is never 0 when Failed
    fault: JobFault | None = None
    name: str | None = None  # the job's, or else its program's; GT4.0's message has no place for it


@dataclass(frozen=True, slots=True)
class RendezvousMessage:
    """A job's rendezvous is complete."""

    data: bytes


Notice = StateMessage | RendezvousMessage
