from base64 import b64decode, b64encode

import pytest

from tests.support.soap import description, find, qname_value, refused, text

TOPIC = "rdv:RendezvousCompleted"


def register(job, data, rank=-1):
    return job.register(b64encode(data).decode(), rank)


@pytest.fixture
def three(factory):
    return factory.submit(description("/bin/true", hold="Pending", more="<desc:count>3</desc:count>"))


def test_the_last_registration_publishes_the_data_in_order_of_rank(three, consumer):
    three.subscribe(consumer.subscription(TOPIC))
    assert three["rdv:Capacity"] == "3"
    assert [register(three, b"5 green", 1), register(three, b"3 red", 0)] == [1, 0]
    assert (three[TOPIC], three.get("rdv:RegistrantData")) == ("false", [])
    with refused("wsnt:NoCurrentMessageOnTopicFault"):
        three.current_message(TOPIC)
    assert register(three, b"2 \x00\xff") == 2
    notify = consumer.next()
    assert qname_value(find(notify, ".//wsnt:Topic")) == TOPIC
    assert three[TOPIC] == text(notify, f".//{TOPIC}") == "true"
    published = [three["rdv:RegistrantData"]]
    published += [text(message, ".//rdv:RegistrantData") for message in (notify, three.current_message(TOPIC))]
    assert list(map(b64decode, published)) == [b"3 3 red5 green2 \x00\xff"] * 3


@pytest.mark.parametrize(("first", "then"), [(0, [1, 2]), (1, [0, 2]), (2, [1, 0])])
def test_any_rank_is_the_number_registered_so_far_or_else_the_lowest_free(three, first, then):
    register(three, b"1 a", first)
    assert [register(three, b"1 b"), register(three, b"1 c")] == then


def test_faults(three):
    register(three, b"1 a", 0)
    with refused("rdv:rankTakenFault"):
        register(three, b"1 b", 0)
    for rank in (3, -2):
        with refused("wsbf:BaseFault", "rank"):
            register(three, b"1 b", rank)
    with refused("wsbf:BaseFault", "base64"):
        three.register("not base64!")
    assert [register(three, b"1 b"), register(three, b"1 c")] == [1, 2]
    with refused("rdv:capacityReachedFault"):
        register(three, b"1 d")


def test_a_multi_job_has_a_place_for_each_sub_job(held_multi):
    assert held_multi["rdv:Capacity"] == "2"
    register(held_multi, b"2 3 red5 green")
    register(held_multi, b"1 4 blue")
    assert b64decode(held_multi["rdv:RegistrantData"]) == b"2 2 3 red5 green1 4 blue"
