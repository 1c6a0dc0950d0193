"""`createManagedJob` and its answer."""

from datetime import datetime

from wsgram.model.queries import Created as Created
from wsgram.model.subscriptions import Subscribe
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.endpoints import read_endpoint
from wsgram.wire.markup import Markup, element, optional
from wsgram.wire.notification import write_subscribe


def write_create(
    description: Markup, job_id: str | None, termination_time: datetime | None, subscribe: Subscribe | None
) -> Markup:
    return element(
        "job:createManagedJob",
        optional("job:InitialTerminationTime", termination_time),
        optional("job:JobID", job_id),
        write_subscribe(subscribe) if subscribe else None,
        description,
    )


def read_created(node: Element) -> Created:
    subscription = dom.child(node, "subscriptionEndpoint")
    return Created(
        read_endpoint(dom.required(node, "managedJobEndpoint")),
        dom.date_time(dom.child(node, "CurrentTime")),
        dom.date_time(dom.child(node, "NewTerminationTime")),
        None if subscription is None else read_endpoint(subscription),
    )
