"""NotificationProducer, on jobs, and the SubscriptionManager."""

import math
import time
from contextlib import suppress

from wsgram.model.endpoint import SUBSCRIPTION_KEY
from wsgram.model.errors import (
    LimitExceededFault,
    NoCurrentMessageOnTopicFault,
    ResourceUnknownFault,
    SubscribeCreationFailedFault,
    TopicNotSupportedFault,
)
from wsgram.wire import names, reading
from wsgram.wire.endpoints import service_endpoint, write_endpoint
from wsgram.wire.markup import Markup, element
from wsgram.wire.notification import Subscribe, read_topic, write_rendezvous_message, write_topic
from wsgram.wire.reading import Element
from wsgram_service.engine import rendezvous
from wsgram_service.engine.events import Amended
from wsgram_service.jobs import publishing
from wsgram_service.jobs.lifetimes import past
from wsgram_service.jobs.submission import new_subscription
from wsgram_service.links.outgoing import Address, permitted_addresses
from wsgram_service.network import AddressRefusedError
from wsgram_service.soap import lifetime, properties
from wsgram_service.soap.call import Call
from wsgram_service.soap.properties import Properties
from wsgram_service.store import subscriptions
from wsgram_service.store.subscriptions import MAIL_TOPIC, Subscription

TOPICS = (names.STATE_TOPIC, names.RENDEZVOUS_TOPIC)
_LARGEST_CONSUMER = 64 * 1024


async def checked_subscribe(call: Call, node: Element) -> Subscribe:
    request = Subscribe.read(node)
    _check_topic(request.topic)
    if request.termination_time and request.termination_time.timestamp() < time.time():
        raise SubscribeCreationFailedFault(past(request.termination_time.timestamp()))
    consumer, rule = request.consumer, call.core.rule
    if len(consumer.address) + sum(map(len, consumer.references)) > _LARGEST_CONSUMER:
        raise LimitExceededFault(f"a consumer's endpoint can have at most {_LARGEST_CONSUMER} bytes")
    try:
        address = Address.of(consumer.address)
        # Each delivery is checked too. A name that does not resolve now may do so then.
        if rule.allow or rule.deny:
            with suppress(OSError):
                await permitted_addresses(address, rule)
    except (ValueError, AddressRefusedError) as error:
        raise SubscribeCreationFailedFault(f'cannot notify "{consumer.address[:200]}": {error}') from None
    return request


async def subscribe(call: Call, body: Element) -> Markup:
    core = call.core
    await call.job()
    request = await checked_subscribe(call, body)
    job = core.table.apply(await call.job(), Amended({"subscribed": True}))
    await core.table.committed()
    subscription, most = (
        new_subscription(job, request, time.time(), call.origin),
        core.config.limits.subscriptions_per_job,
    )
    if not await core.database.write(subscriptions.insert, subscription, most):
        await call.job()
        raise SubscribeCreationFailedFault(f"job {job.id} is at limits.subscriptions_per_job, {most}")
    core.sweeper.wake_by(subscription.terminates)
    endpoint = service_endpoint(call.origin, names.SUBSCRIPTION_MANAGER, subscription.id, SUBSCRIPTION_KEY)
    return element("wsnt:SubscribeResponse", write_endpoint("wsnt:SubscriptionReference", endpoint))


async def current_message(call: Call, body: Element) -> Markup:
    job = await call.job()
    if _check_topic(read_topic(reading.required(body, "Topic"))) == names.STATE_TOPIC:
        message = publishing.state_message(job, job.state, job.holding).write()
    elif rendezvous.complete(job):
        message = write_rendezvous_message(rendezvous.data(job))
    else:
        raise NoCurrentMessageOnTopicFault(f"the rendezvous of job {job.id} is not complete")
    return element("wsnt:GetCurrentMessageResponse", message)


def _check_topic(topic: str) -> str:
    if topic not in TOPICS:
        raise TopicNotSupportedFault(
            f"a job has no topic {topic[:200]}; it has {' and '.join(map(names.clark, TOPICS))}"
        )
    return topic


async def _find(call: Call) -> Subscription:
    found = await call.core.database.read(subscriptions.by_id, call.key or "")
    ended = found and (found.job is None or (found.terminates or math.inf) <= time.time())
    if found is None or ended or found.owner != call.owner or found.topic == MAIL_TOPIC or call.sender.token_job:
        raise ResourceUnknownFault(f'there is no subscription "{(call.key or "")[:100]}"')
    return found


async def pause(call: Call, _body: Element) -> Markup:
    """Its messages are kept meanwhile."""
    await call.core.database.write(subscriptions.set_paused, (await _find(call)).id, True)
    return element("wsnt:PauseSubscriptionResponse")


async def resume(call: Call, _body: Element) -> Markup:
    subscription = await _find(call)
    await call.core.database.write(subscriptions.set_paused, subscription.id, False)
    call.core.courier.wake([subscription.id])
    return element("wsnt:ResumeSubscriptionResponse")


async def _destroy(call: Call, subscription: Subscription) -> None:
    await call.core.database.write(subscriptions.remove, subscription.id)


async def _set_termination(call: Call, subscription: Subscription, asked: float | None) -> float | None:
    await call.core.database.write(subscriptions.set_termination, subscription.id, asked)
    return asked


_PROPERTIES = Properties[Subscription](
    "wsnt:SubscriptionManagerRP",
    {
        "wsrl:CurrentTime": lifetime.current_time,
        "wsrl:TerminationTime": lifetime.termination_time,
        "wsnt:ConsumerReference": lambda _, each: write_endpoint("wsnt:ConsumerReference", each.consumer),
        "wsnt:TopicExpression": lambda _, each: write_topic("wsnt:TopicExpression", each.topic),
        "wsnt:UseNotify": lambda _, each: element("wsnt:UseNotify", each.use_notify),
        **dict.fromkeys(("wsnt:Precondition", "wsnt:Selector", "wsnt:SubscriptionPolicy"), lambda _, _each: None),
        "wsnt:CreationTime": lambda _, each: element("wsnt:CreationTime", publishing.moment(each.created)),
        "wg:paused": lambda _, each: element("wg:paused", each.paused),
    },
)
PRODUCER = {"wsnt:Subscribe": subscribe, "wsnt:GetCurrentMessage": current_message}
MANAGER = {
    "wsnt:PauseSubscription": pause,
    "wsnt:ResumeSubscription": resume,
    **properties.operations(_find, lambda _: _PROPERTIES),
    **lifetime.operations(_find, _destroy, _set_termination),
}
