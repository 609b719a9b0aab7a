import math

import pytest

from overlayd.node.timers import Timer, Timers


class Recorder(Timer):
    def __init__(self, *answers):
        self.answers, self.woken = list(answers), []

    def wake(self, now):
        self.woken.append(now)
        return self.answers.pop(0)()


def test_the_earliest_request_wins():
    timers, timer = Timers(), Recorder(lambda: math.inf)
    for when in 3, 1, 2:
        timers.wake_by(timer, when)
    assert timers.next_due() == 1
    for now in range(5):
        timers.run(now)
    assert (timer.woken, timers.next_due()) == ([1], math.inf)


def test_one_that_fails_is_woken_again():
    timers, timer = Timers(), Recorder(lambda: 1 / 0, lambda: math.inf)
    timers.wake_by(timer, 1)
    with pytest.raises(ZeroDivisionError):
        timers.run(1)
    timers.run(2)
    assert timer.woken == [1, 2]
