"""How long TCP's packets may wait before queue management tells their sender to slow down.

A bulk flow's wait delays no other flow. So it is as long as the sender needs to keep the paths
full, and on one steady path that is short.
"""

import math
from dataclasses import dataclass

LEAST_TARGET_S = 0.025  # On a short path, for the bursts in which TCP sends.
ROUND_TRIP_SHARE = 0.5  # CUBIC's window falls by 30%, so it needs 0.43 of a round trip.
LONGEST_TARGET_S = 1.0
STEADY_QUEUE_S = 0.02  # A router's queue up to this long is of our own making, and no swing.
#: A swing of a router's queue lengthens the wait here by several times as much: while the path
#: stalls or we yield to other traffic, and again while it recovers.
SWING_GAIN = 4.0
MOST_SWING_S = 0.15
REPAIR_S = 0.02  # Noticing a loss takes this long, beyond a round trip.
CONSTANT_REPAIR_LOSS = 0.02  # At this much loss, some packet is always being repaired.

RATE_PERIOD_S = 0.1
RATE_MEMORY_S = 0.15
PEAK_MEMORY_S = 10.0
PAUSE_S = 1.0  # A queue that is not looked at for this long has been idle.


@dataclass(slots=True)
class Paths:
    """The worst of each figure, among the paths that a queue feeds."""

    round_trip_s: float
    peak_queue_s: float
    detour_s: float  # How much later than the quickest path's its packets arrive.
    loss: float


class DrainRate:
    """The rate at which a queue is served, and the highest that it has lately been."""

    def __init__(self) -> None:
        self.bytes_per_s = 0.0
        self._peak_bytes_per_s = 0.0
        self._total_bytes = 0
        self._at = -math.inf
        self._busy_s = 0.0  # Since the last pause. Until the memory is full, the mean is of this.

    @property
    def dip(self) -> float:
        """How many times its present value the peak is."""
        return (self._peak_bytes_per_s + 1) / (self.bytes_per_s + 1)

    def update(self, now: float, total_bytes: int) -> None:
        if (elapsed_s := now - self._at) < RATE_PERIOD_S:
            return
        sample = (total_bytes - self._total_bytes) / elapsed_s
        self._total_bytes, self._at = total_bytes, now
        self._busy_s = self._busy_s + elapsed_s if elapsed_s < PAUSE_S else 0.0
        weight = math.expm1(-elapsed_s / RATE_MEMORY_S) / math.expm1(
            -max(self._busy_s, elapsed_s) / RATE_MEMORY_S
        )
        self.bytes_per_s += (sample - self.bytes_per_s) * weight
        kept = math.exp(-elapsed_s / PEAK_MEMORY_S)
        self._peak_bytes_per_s = max(self._peak_bytes_per_s * kept, self.bytes_per_s)


def target_s(paths: Paths, dip: float) -> float:
    steady_s = max(LEAST_TARGET_S, ROUND_TRIP_SHARE * paths.round_trip_s)
    # TCP keeps the window that the peak needed, so that it is ready when the capacity returns.
    dipped_s = (steady_s + paths.round_trip_s) * dip - paths.round_trip_s
    # The receiver holds the flow through a stall, a detour or a repair, and we feed on meanwhile.
    swing_s = min(SWING_GAIN * max(paths.peak_queue_s - STEADY_QUEUE_S, 0.0), MOST_SWING_S)
    repair_s = (paths.round_trip_s + REPAIR_S) * min(paths.loss / CONSTANT_REPAIR_LOSS, 1.0)
    return max(steady_s, min(dipped_s + swing_s + paths.detour_s + repair_s, LONGEST_TARGET_S))
