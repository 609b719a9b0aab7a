import math

import pytest

from overlayd.node.timers import Sleeper, Timers


class Recorder(Sleeper):
    def __init__(self, *answers):
        self.answers, self.woken = list(answers), []

    def wake(self, now):
        self.woken.append(now)
        return self.answers.pop(0)()


def test_the_earliest_request_wins():
    timers, sleeper = Timers(), Recorder(lambda: math.inf)
    for when in 3, 1, 2:
        timers.wake_by(sleeper, when)
    assert timers.next_due() == 1
    for now in range(5):
        timers.run(now)
    assert (sleeper.woken, timers.next_due()) == ([1], math.inf)


def test_one_that_fails_is_woken_again():
    timers, sleeper = Timers(), Recorder(lambda: 1 / 0, lambda: math.inf)
    timers.wake_by(sleeper, 1)
    with pytest.raises(ZeroDivisionError):
        timers.run(1)
    timers.run(2)
    assert sleeper.woken == [1, 2]
