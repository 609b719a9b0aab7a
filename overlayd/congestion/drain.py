"""Empties the queue now and then, since only an empty queue shows the path's own delay.

Every tunnel on a bottleneck sees it empty at the same moment, and starts its timer then. So they
drain together from then on, with no common clock.
"""

import math

from overlayd.congestion.sample import Sample
from overlayd.congestion.tuning import Tuning

BOTTOM_S = 0.0005  # A queue this short is not there at all.
FALL_S = 0.001  # The round trip must fall by this much to count as falling.
SETTLE_LOOPS = 1.5  # The queue is kept empty for this long, so that every tunnel sees it.
LONGEST_LOOPS = 8  # Jitter may keep finding new lows, and a drain must end.
USUAL_MEMORY_S = 0.3  # A dip is measured from the mean round trip of this long.
LEAST_DIP_S = 0.003  # Less than this is a packet or two.


class Drain:
    """When the next drain is due, and how the present one is going."""

    def __init__(self, tuning: Tuning) -> None:
        self.has_failed = False  # The last one did not empty the queue, nor has it emptied since.
        self.depth_s = 0.0
        self.least_queue_s = 0.0
        self._tuning = tuning
        self._due_at = math.inf
        self._is_unsure = True
        self._began_at = self._fell_at = self._ended_at = -math.inf
        self._least_round_trip_s = math.inf
        self._usual_round_trip_s = 0.0

    def after_startup(self, now: float) -> None:
        self._due_at = now + self._tuning.first_drain_s

    def is_due(self, sample: Sample) -> bool:
        tuning, now = self._tuning, sample.now
        dip_s = self._usual_round_trip_s - sample.round_trip_s
        self._usual_round_trip_s -= dip_s * min(sample.elapsed_s / USUAL_MEMORY_S, 1.0)
        if sample.is_empty:
            self.has_failed = False
        if sample.pressure_s is None or sample.queue_s < BOTTOM_S:
            self._due_at = now + tuning.drain_period_s
            return False
        if not sample.is_capped:
            return now >= self._due_at + tuning.uncapped_drain_s
        is_dip = dip_s > max(tuning.join_dip * max(sample.queue_s, sample.pressure_s), LEAST_DIP_S)
        # While our own drains succeed, we are in step with the others already.
        may_join = self._is_unsure and now - self._ended_at > tuning.drain_period_s / 2
        return now >= self._due_at or (is_dip and may_join)

    def begin(self, now: float) -> None:
        self._began_at = self._fell_at = now
        self._least_round_trip_s = self.least_queue_s = math.inf
        self.depth_s = self._tuning.drain_depth_s

    def is_over(self, sample: Sample) -> bool:
        tuning, now, loop_s = self._tuning, sample.now, sample.loop_s
        self.least_queue_s = min(self.least_queue_s, sample.queue_s)
        if sample.round_trip_s < self._least_round_trip_s - FALL_S:
            self._least_round_trip_s, self._fell_at = sample.round_trip_s, now
            if sample.queue_s < BOTTOM_S and now - self._began_at > loop_s:
                self.depth_s = min(self.depth_s * tuning.drain_deepening, loop_s)
        has_emptied = self.least_queue_s < tuning.empty_s
        patience_s = loop_s * (SETTLE_LOOPS if has_emptied else tuning.drain_loops)
        if now - self._fell_at <= patience_s and now - self._began_at <= LONGEST_LOOPS * loop_s:
            return False
        self.has_failed = self._is_unsure = not has_emptied
        self._due_at, self._ended_at = self._fell_at + tuning.drain_period_s, now
        return True
