"""`createManagedJob` and its answer."""

from dataclasses import dataclass
from datetime import datetime

from wsgram.model.endpoint import Endpoint
from wsgram.wire import reading
from wsgram.wire.endpoints import read_endpoint, write_endpoint
from wsgram.wire.markup import Markup, element, nillable, optional
from wsgram.wire.notification import Subscribe
from wsgram.wire.reading import Element


def write_create(
    description: Markup, job_id: str | None, termination_time: datetime | None, subscribe: Subscribe | None
) -> Markup:
    return element(
        "job:createManagedJob",
        optional("job:InitialTerminationTime", termination_time),
        optional("job:JobID", job_id),
        subscribe.write() if subscribe else None,
        description,
    )


@dataclass(frozen=True, slots=True)
class Created:
    job: Endpoint
    current_time: datetime | None
    termination_time: datetime | None = None
    subscription: Endpoint | None = None

    def write(self) -> Markup:
        return element(
            "job:createManagedJobResponse",
            nillable("job:NewTerminationTime", self.termination_time),
            element("job:CurrentTime", self.current_time),
            write_endpoint("job:managedJobEndpoint", self.job),
            write_endpoint("job:subscriptionEndpoint", self.subscription) if self.subscription else None,
        )

    @classmethod
    def read(cls, node: Element) -> "Created":
        subscription = reading.child(node, "subscriptionEndpoint")
        return cls(
            read_endpoint(reading.required(node, "managedJobEndpoint")),
            reading.moment(reading.child(node, "CurrentTime")),
            reading.moment(reading.child(node, "NewTerminationTime")),
            None if subscription is None else read_endpoint(subscription),
        )
