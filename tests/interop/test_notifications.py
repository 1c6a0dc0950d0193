from datetime import datetime

import pytest

from tests.support.service import eventually
from tests.support.soap import (
    Consumer,
    Resource,
    description,
    find,
    in_seconds,
    name,
    qname_value,
    refused,
    states,
    text,
)


def run_to_the_end(job):
    """Once a second subscriber has heard of the end, the first has had its chance."""
    with Consumer() as witness:
        job.subscribe(witness.subscription())
        job.release()
        witness.until("Done")


def test_a_subscription_made_with_the_job_sees_every_state_in_order(factory, consumer):
    job = factory.submit(description("/bin/sh", "-c", "exit 3"), consumer.subscription())
    seen = consumer.until("Done")
    assert states(seen) == ["Active", "CleanUp", "Done"]
    assert text(seen[-1], ".//types:exitCode") == "3"
    numbers = [int(text(each, "soapenv:Header/wg:sequence")) for each in seen]
    assert numbers == sorted(set(numbers))
    for each in seen:
        assert text(each, "soapenv:Header/core:NotificationConsumerKey") == consumer.key
        assert text(each, "soapenv:Header/wsa:To") == consumer.address
        assert qname_value(find(each, ".//wsnt:Topic")) == "types:state"
        producer = Resource.at(find(each, ".//wsnt:ProducerReference"))
        assert (producer.address, producer.key) == (job.address, job.key)


def test_a_multi_job_notifies_too(held_multi, consumer):
    held_multi.subscribe(consumer.subscription())
    held_multi.release()
    assert states(consumer.until("Done"))[-1] == "Done"


def test_a_subscription_has_properties(held, consumer):
    time = in_seconds(600)
    more = f"<wsnt:InitialTerminationTime>{time.isoformat()}</wsnt:InitialTerminationTime>"
    subscription = held.subscribe(consumer.subscription(more=more))
    assert Resource.at(subscription.get("wsnt:ConsumerReference")[0]).key == consumer.key
    assert qname_value(subscription.get("wsnt:TopicExpression")[0]) == "types:state"
    assert (subscription["wsnt:UseNotify"], subscription["wg:paused"]) == ("true", "false")
    assert datetime.fromisoformat(subscription["wsrl:TerminationTime"]) == time
    created, now = subscription.get_many("wsnt:CreationTime", "wsrl:CurrentTime")
    assert datetime.fromisoformat(created.text) <= datetime.fromisoformat(now.text)
    assert subscription.get_many("wsnt:Selector", "wsnt:Precondition", "wsnt:SubscriptionPolicy") == []
    assert name(subscription.query("/*")[0]) == "wsnt:SubscriptionManagerRP"


def test_a_paused_subscription_is_silent_and_hears_the_end_once_resumed(held, consumer):
    subscription = held.subscribe(consumer.subscription())
    subscription.call("<wsnt:PauseSubscription/>")
    assert subscription["wg:paused"] == "true"
    run_to_the_end(held)
    assert consumer.received.empty()
    subscription.call("<wsnt:ResumeSubscription/>")
    assert states(consumer.until("Done"))[-3:] == ["Active", "CleanUp", "Done"]


@pytest.mark.parametrize("end", [Resource.destroy, lambda each: each.expire_at(in_seconds(2))])
def test_an_ended_subscription_is_silent_and_unknown(held, consumer, end):
    subscription = held.subscribe(consumer.subscription())
    end(subscription)
    eventually(subscription.gone)
    run_to_the_end(held)
    assert consumer.received.empty()
    for operation in ("wsnt:PauseSubscription", "wsnt:ResumeSubscription", "wsrl:Destroy"):
        with refused(f"{operation[:4]}:ResourceUnknownFault"):
            subscription.call(f"<{operation}/>")


def test_destroying_a_job_tells_its_subscriber_and_ends_the_subscription(held, consumer):
    subscription = held.subscribe(consumer.subscription())
    held.destroy()
    assert states(consumer.until("Failed"))[-1] == "Failed"
    eventually(subscription.gone)


def test_without_use_notify_the_message_comes_bare(held, consumer):
    held.subscribe(consumer.subscription(more="<wsnt:UseNotify>false</wsnt:UseNotify>"))
    held.release()
    assert name(find(consumer.next(), "soapenv:Body")[0]) == "job:stateChangeNotificationMessage"


def test_the_current_message(held):
    assert states([held.current_message("types:state")]) == ["Pending held"]
    held.release()
    assert text(held.reaches("Done").current_message("types:state"), "types:exitCode") == "3"


@pytest.mark.parametrize(
    ("topic", "fault"),
    [
        (("types:state", "urn:example:dialect"), "wsnt:TopicPathDialectUnknownFault"),
        (("undeclared:state",), "wsnt:InvalidTopicExpressionFault"),
        (("types:holding",), "wsnt:TopicNotSupportedFault"),
    ],
)
def test_a_bad_topic_is_refused(factory, held, consumer, topic, fault):
    with refused(fault):
        held.subscribe(consumer.subscription(*topic))
    with refused(fault):
        factory.create(description("/bin/true"), consumer.subscription(*topic))
    with refused(fault):
        held.current_message(*topic)


def test_a_subscription_that_cannot_be_honoured_is_refused(held, consumer):
    with refused("wsnt:SubscribeCreationFailedFault", "Selector"):
        held.subscribe(consumer.subscription(more="<wsnt:Selector>true()</wsnt:Selector>"))
    with refused("wsnt:SubscribeCreationFailedFault"):
        held.subscribe(consumer.subscription().replace(consumer.address, "not a URL"))


def test_a_listener_that_closes_after_each_answer_causes_no_retry(start_service):
    service = start_service("[notifications]\nfirst_retry_seconds = 200", secure=False)
    with Consumer(linger=0.3) as consumer:
        Resource(service.url).submit(description("/bin/true"), consumer.subscription())
        assert states(consumer.until("Done")) == ["Active", "CleanUp", "Done"]
    assert "cannot notify" not in service.log.read_text()
