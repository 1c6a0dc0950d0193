"""WS-BaseNotification: Subscribe, Notify, and the messages of a job's two topics."""

from dataclasses import dataclass
from datetime import datetime

from wsgram.model.endpoint import Endpoint
from wsgram.model.errors import (
    InvalidTopicExpressionFault,
    ProtocolError,
    SubscribeCreationFailedFault,
    TopicPathDialectUnknownFault,
)
from wsgram.model.faults import JobFault
from wsgram.model.states import State
from wsgram.wire import reading
from wsgram.wire.endpoints import read_endpoint, write_endpoint
from wsgram.wire.faults import read_job_fault, write_job_fault
from wsgram.wire.markup import Markup, element, optional, qname
from wsgram.wire.names import SIMPLE_DIALECT, STATE_TOPIC
from wsgram.wire.reading import Element

#: A header of each Notify. Its number grows within a subscription, and a repeat has the same one.
SEQUENCE_HEADER = "wg:sequence"


@dataclass(frozen=True, slots=True)
class Subscribe:
    consumer: Endpoint
    topic: str = STATE_TOPIC
    termination_time: datetime | None = None
    use_notify: bool = True  # False: the bare message, without the Notify around it

    def write(self) -> Markup:
        return element(
            "wsnt:Subscribe",
            write_endpoint("wsnt:ConsumerReference", self.consumer),
            write_topic("wsnt:TopicExpression", self.topic),
            None if self.use_notify else element("wsnt:UseNotify", False),
            optional("wsnt:InitialTerminationTime", self.termination_time),
        )

    @classmethod
    def read(cls, node: Element) -> "Subscribe":
        for item in node:
            name = reading.local_name(item)
            known = name in {"ConsumerReference", "TopicExpression", "UseNotify", "InitialTerminationTime"}
            if not known and (len(item) or reading.text(item)):
                raise SubscribeCreationFailedFault(f"<{name}> is not supported in a subscription")
        use_notify = reading.child(node, "UseNotify")
        return cls(
            read_endpoint(reading.required(node, "ConsumerReference"), opaque=True),
            read_topic(reading.required(node, "TopicExpression")),
            reading.moment(reading.child(node, "InitialTerminationTime")),
            use_notify is None or not reading.text(use_notify) or reading.boolean(use_notify),
        )


@dataclass(frozen=True, slots=True)
class StateMessage:
    state: State
    holding: bool = False
    exit_code: int = 0  # means something only at the end, and is never 0 when Failed
    fault: JobFault | None = None

    def write(self) -> Markup:
        return element(
            "job:stateChangeNotificationMessage",
            element("types:state", self.state),
            write_job_fault(self.fault) if self.fault else None,
            element("types:exitCode", self.exit_code),
            element("types:holding", self.holding),
        )

    @classmethod
    def read(cls, node: Element) -> "StateMessage":
        fault = reading.child(node, "fault")
        try:
            state = State(reading.text(reading.required(node, "state")))
        except ValueError as error:
            raise ProtocolError(str(error)) from None
        return cls(
            state,
            reading.boolean(reading.required(node, "holding")),
            reading.integer(reading.required(node, "exitCode")),
            None if fault is None else read_job_fault(fault),
        )


def write_rendezvous_message(data: bytes) -> Markup:
    return element(
        "rdv:stateChangeNotificationMessage",
        element("rdv:RendezvousCompleted", True),
        element("rdv:RegistrantData", data),
    )


def write_notify(topic: str, producer: Endpoint, message: Markup) -> Markup:
    wrapper = f"{'job' if topic == STATE_TOPIC else 'rdv'}:StateChangeNotificationMessageWrapperType"
    return element(
        "wsnt:Notify",
        element(
            "wsnt:NotificationMessage",
            write_topic("wsnt:Topic", topic),
            write_endpoint("wsnt:ProducerReference", producer),
            element("wsnt:Message", message, attributes={"xsi:type": wrapper}),
        ),
    )


def write_topic(name: str, topic: str) -> Markup:
    return qname(name, topic, {"Dialect": SIMPLE_DIALECT})


def read_topic(node: Element) -> str:
    dialect = (reading.attribute(node, "Dialect") or SIMPLE_DIALECT).strip()
    if dialect != SIMPLE_DIALECT:
        raise TopicPathDialectUnknownFault(f'unknown topic dialect "{dialect}"; use {SIMPLE_DIALECT}')
    try:
        return reading.qname(node)
    except ProtocolError as error:
        raise InvalidTopicExpressionFault(str(error)) from None
