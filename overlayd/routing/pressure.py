"""A destination's backlog, measured as the router delay that it is willing to cause.

Waiting time needs no knowledge of link rates. The curve saturates so that no backlog here,
however large, keeps more than `CEILING_S` of queue in a router that others share.
"""

import math

CEILING_S = 0.018
HALF_WAIT_S = 0.020  # The wait at which pressure is half the ceiling.
# Pressure falls slowly, so that the gaps between a sender's bursts do not close its paths.
RISE_S = 0.020
FALL_S = 0.100

# A standing queue earns the right to use slower paths, and an empty one slowly loses it.
STANDING_WAIT_S = 0.003
REACH_GAIN = 0.5
REACH_DECAY = 0.05
LONGEST_REACH_S = 0.25


def pressure_s(wait_s: float) -> float:
    return CEILING_S * wait_s / (wait_s + HALF_WAIT_S)


class Pressure:
    __slots__ = ("_at", "reach_s", "value_s", "wait_s")

    def __init__(self) -> None:
        self.wait_s = 0.0
        self.value_s = 0.0
        #: A virtual backlog: how much longer than the quickest path a path may be, and be used.
        self.reach_s = 0.0
        self._at = -math.inf

    def update(self, now: float, wait_s: float) -> None:
        elapsed_s, self._at = min(now - self._at, 60.0), now
        smoothing_s = RISE_S if wait_s > self.wait_s else FALL_S
        self.wait_s += (wait_s - self.wait_s) * -math.expm1(-elapsed_s / smoothing_s)
        self.value_s = pressure_s(self.wait_s)
        if self.wait_s > STANDING_WAIT_S:
            earned_s = REACH_GAIN * min(elapsed_s, self.wait_s)
            self.reach_s = min(self.reach_s + earned_s, LONGEST_REACH_S)
        else:
            self.reach_s = max(self.reach_s - REACH_DECAY * elapsed_s, 0.0)
