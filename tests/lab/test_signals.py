import signal

import pytest

from overlayd.lab.signals import uninterrupted


def test_ctrl_c_waits_for_the_end_of_an_uninterrupted_step():
    before, steps = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["finished"]
