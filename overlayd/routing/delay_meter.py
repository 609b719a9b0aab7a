"""Queueing delay in one direction, from timestamps of two clocks that need not agree."""

import math

# A longer path looks like a queue that stays although we do not feed it. If its delay is also
# steady, it is taken for the path's own soon; otherwise only after a long while.
STEADY_PERIOD_S = 2.0
STEADY_BAND_S = 0.001
UNSTEADY_PERIOD_S = 30.0
_MAX_SAMPLES = 256
LONGEST_SERIALISATION_S = 0.03


class DelayMeter:
    """Keeps the delay that the tunnel would have with no queue, clock offset included.

    The round trip has no offset in it, and a forward queue can be no larger than the round
    trip's excess over its least value. Holding the estimate between zero and that excess makes
    it follow drift in either direction, without mistaking a standing queue for drift.
    """

    def __init__(self, wrap_s: float) -> None:
        self.least_round_trip_s = math.inf
        self._wrap_s = wrap_s
        self._base_s: float | None = None
        self._serialisation_s = LONGEST_SERIALISATION_S
        self._recent: list[float] = []  # Round trips since `_recent_from`.
        self._recent_from = 0.0
        self._calm_from = 0.0
        self._calm_least_s = math.inf

    def queueing_s(self, forward_s: float, round_trip_s: float, large: bool) -> float:
        """Take the one-way delay and the round trip of a packet; return its time in queues."""
        self.least_round_trip_s = min(self.least_round_trip_s, round_trip_s)
        if self._base_s is None:
            self._base_s = forward_s
        half_s = self._wrap_s / 2
        above_s = (forward_s - self._base_s + half_s) % self._wrap_s - half_s
        above_s = min(max(above_s, 0.0), round_trip_s - self.least_round_trip_s)
        self._base_s = forward_s - above_s
        if not large:
            return above_s
        # A large packet takes longer than a probe on slow links, even when they are empty.
        self._serialisation_s = min(self._serialisation_s, above_s)
        return above_s - self._serialisation_s

    def follow_route(self, now: float, round_trip_s: float, calm: bool) -> None:
        """Notice a path that has grown longer. `calm`: our own traffic keeps no queue there."""
        if not calm or not self._recent:
            self._recent, self._recent_from = [], now
        if not calm or self._calm_least_s == math.inf:
            self._calm_from, self._calm_least_s = now, math.inf
        if not calm:
            return
        self._calm_least_s = min(self._calm_least_s, round_trip_s)
        if len(self._recent) < _MAX_SAMPLES:
            self._recent.append(round_trip_s)
        if now - self._calm_from > UNSTEADY_PERIOD_S:
            self.least_round_trip_s, self._calm_least_s = self._calm_least_s, math.inf
        elif now - self._recent_from > STEADY_PERIOD_S and len(self._recent) >= 4:
            samples, self._recent = sorted(self._recent), []
            steady = samples[len(samples) * 3 // 4] - samples[0] < STEADY_BAND_S
            if steady and samples[0] > self.least_round_trip_s + STEADY_BAND_S:
                self.least_round_trip_s = samples[0]
