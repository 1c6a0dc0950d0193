from hypothesis import given
from hypothesis import strategies as st

from wsgram_service.managers.pace import BURST, Pace
from wsgram_service.tasks.messages import ManagerSettings


def paced():
    now = [0.0]
    return Pace(lambda: ManagerSettings(min_poll_seconds=2, max_poll_seconds=10), lambda: now[0]), now


def test_polls_slow_down_while_nothing_happens_and_speed_up_when_something_does():
    pace, now = paced()
    delays = []
    for _ in range(6):
        pace.take()
        delays.append(pace.delay)
        now[0] += pace.delay
    assert delays == [2, 3, 4.5, 6.75, 10, 10]
    pace.take()
    pace.within(0)
    assert pace.delay == 0
    pace.take()
    assert pace.delay == 2


@given(st.lists(st.floats(0, 5), max_size=40))
def test_no_hurry_beats_the_average_rate(pauses):
    pace, now = paced()
    polls = []
    for pause in pauses:
        pace.within(0)
        now[0] += max(pause, pace.delay)
        pace.take()
        polls.append(now[0])
        assert all(len(polls) - index <= BURST + (now[0] - then) / 2 + 1e-6 for index, then in enumerate(polls))
