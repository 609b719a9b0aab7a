"""Short and long waits use different system calls, and must answer alike."""

import os

import pytest

from overlayd.linux.waiter import LONG_WAIT_S, Waiter


@pytest.mark.parametrize("wait_s", [0, LONG_WAIT_S / 2, 2 * LONG_WAIT_S])
def test_it_names_the_descriptors_that_can_be_read(wait_s):
    bells = [os.eventfd(0) for _ in range(3)]
    waiter = Waiter(bells)
    assert waiter.wait(wait_s) == []
    for bell in bells[1:]:
        os.eventfd_write(bell, 1)
    assert sorted(waiter.wait(wait_s)) == sorted(bells[1:])
    waiter.close()
    for bell in bells:
        os.close(bell)
