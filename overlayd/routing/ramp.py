"""How fast a tunnel's rate may climb while no queue says how far off capacity is."""

import math

# A boost is the part by which the rate grows in one feedback loop.
FIRST_BOOST = 0.02
CAUTIOUS_BOOST = 0.25
FULL_BOOST = 1.0
PEAK_MEMORY_SLOTS = 5000


class Ramp:
    def __init__(self, slot: float) -> None:
        self.cliff_rate = math.inf  # The rate at which loss began with no delay to warn of it.
        self._slot = slot
        self._boost = FULL_BOOST
        self._has_met_queue = False
        self._peak_rate = 0.0
        self._queued_rate = 0.0  # What came out when there was last a queue.

    def note_rates(self, rate: float, delivered_rate: float, elapsed: float) -> None:
        kept = 1 - elapsed / (PEAK_MEMORY_SLOTS * self._slot)
        self._peak_rate = max(self._peak_rate * kept, delivered_rate)
        if rate > 1.2 * self.cliff_rate:
            self.cliff_rate = math.inf

    def note_queue(self, delivered_rate: float, is_dear: bool) -> None:
        self._boost, self._queued_rate = FIRST_BOOST, delivered_rate
        self._has_met_queue |= is_dear

    def note_cliff(self, rate: float) -> None:
        self._boost, self.cliff_rate, self._has_met_queue = FIRST_BOOST, rate, True

    def least_busy(self, rate: float) -> float:
        """How much of the allowance must be in use before it may grow."""
        if not self._has_met_queue:
            return 1 / 8  # TCP's slow start comes in bursts, and ends early if they are held up.
        # Near capacity, a queue that our own pauses emptied is no sign of room.
        return 0.8 if rate > self._queued_rate else 1 / 3

    def next_boost(self, rate: float, loops: float) -> float:
        """It doubles with each loop that finds no queue."""
        far_below = not self._has_met_queue or rate < 0.4 * self._peak_rate
        most = FULL_BOOST if far_below else CAUTIOUS_BOOST
        if rate > 0.8 * self.cliff_rate:
            most = FIRST_BOOST
        self._boost = min(self._boost * 2**loops, most)
        return max(self._boost, min((self._queued_rate / rate - 1) / 2, most))
