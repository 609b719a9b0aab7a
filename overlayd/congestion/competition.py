"""Holds a share of a bottleneck against traffic that fills its queue whatever we do.

A sender that heeds delay starves beside one that heeds only loss, so for a while the tunnel stops
heeding it. Several such tunnels would then keep the queue full for each other. But all of them see
it overflow or fall, and then all hold back in a truce, which empties it if the rival has gone.
"""

import math

from overlayd.congestion.sample import Sample
from overlayd.congestion.tuning import Tuning

STARVED_SHARE = 1 / 3  # With more than this of the bottleneck, the queue may well be our own.
SQUEEZED_SHARE = 0.08  # In a short buffer: less than each of a dozen overlay nodes would have.
PATIENCE_LOOPS = 2.0
BUFFER_MEMORY_S = 15.0  # Longer than CUBIC takes from one overflow to the next.
UNUSED_GAIN = 2.5  # The rate grows to at most this many times what is delivered.
OVER_S = 0.005  # The contest is over when the queue is this short.
TRUCE_FALL = 0.03  # A truce lasts while the round trip falls by this part...
TRUCE_S = 0.15  # ...within this time.
RESUMED = 0.9  # The part of its former rate that a tunnel takes up after a truce.
STANDING_S = 0.15  # A round trip that lasts this long is of a queue, and not of a pause.


class Rival:
    """Decides that the queue is somebody else's, who will not let it drain."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._foreign_since = math.inf
        self._long_at = -math.inf

    def is_there(
        self, sample: Sample, jitter_s: float, drain_failed: bool, delivered_per_s: float
    ) -> bool:
        tuning, now = self._tuning, sample.now
        explained_s = 0.0 if drain_failed else (sample.pressure_s or 0.0) + tuning.overshoot_s
        is_long = sample.queue_s > max(tuning.foreign_s, explained_s) + jitter_s
        if is_long:
            self._long_at = now
        # A short buffer cannot hold a long queue. There, a rival shows in that the queue does
        # not drain, and that a destination is so slow as to have a raised ceiling.
        is_short_buffer = now - self._long_at > BUFFER_MEMORY_S
        is_squeezed = min(sample.queue_s, sample.pressure_s or 0.0) > tuning.undrained_s
        is_foreign = is_long or (is_short_buffer and drain_failed and is_squeezed)
        if not is_foreign or not sample.is_capped:
            self._foreign_since = math.inf
            return False
        self._foreign_since = min(self._foreign_since, now)
        share = STARVED_SHARE if is_long else SQUEEZED_SHARE
        is_starved = delivered_per_s < share * (sample.capacity_per_s or math.inf)
        patience_s = max(tuning.patience_s, PATIENCE_LOOPS * sample.loop_s)
        return is_starved and now - self._foreign_since > patience_s


class StandingPeak:
    """The longest round trip that has lasted. The spike after a link's pause does not count."""

    def __init__(self) -> None:
        self.round_trip_s = 0.0
        self._least_s = 0.0
        self._least_since = -math.inf

    def add(self, sample: Sample) -> None:
        self._least_s = min(self._least_s, sample.round_trip_s)
        if sample.sent_at - self._least_since >= STANDING_S:
            self.round_trip_s = max(self.round_trip_s, self._least_s)
            self._least_s, self._least_since = sample.round_trip_s, sample.sent_at


class Contest:
    """The rate of a competing tunnel."""

    def __init__(
        self, tuning: Tuning, packet: float, sample: Sample, delivered_per_s: float
    ) -> None:
        self._tuning = tuning
        self._capacity_per_s = sample.capacity_per_s or tuning.initial_packets_per_s * packet
        self.per_s = max(2 * delivered_per_s, tuning.first_share * self._capacity_per_s)
        self._before_truce_per_s = 0.0  # Not zero during a truce.
        self._changed_at = self._fell_at = -math.inf
        self._peak = StandingPeak()  # Since the last truce.
        self._trough_s = 0.0  # The round trip that this truce has fallen to.

    @property
    def full_rate_per_s(self) -> float:
        return self._before_truce_per_s or self.per_s

    @staticmethod
    def is_over(sample: Sample) -> bool:
        return sample.queue_s < OVER_S

    def update(self, sample: Sample, delivered_per_s: float) -> None:
        self._capacity_per_s = sample.capacity_per_s or self._capacity_per_s
        if self._before_truce_per_s:
            self._keep_truce(sample)
            return
        tuning = self._tuning
        grown = self.per_s * math.exp(sample.elapsed_s * tuning.share_growth_per_s)
        most = max(UNUSED_GAIN * delivered_per_s, self.per_s)
        self.per_s = min(grown, most, tuning.share * self._capacity_per_s)
        if sample.sent_at <= self._changed_at:
            return
        self._peak.add(sample)
        if sample.lost or sample.round_trip_s < self._peak.round_trip_s * (1 - tuning.truce_dip):
            # The smaller the share, the more tunnels there may be, and the deeper the cut.
            used = self._before_truce_per_s = min(self.per_s, max(delivered_per_s, self.per_s / 2))
            self.per_s = used * min(tuning.truce_gain * used / self._capacity_per_s, 1.0)
            self._changed_at = self._fell_at = sample.now
            self._trough_s = sample.round_trip_s

    def _keep_truce(self, sample: Sample) -> None:
        has_fallen = sample.round_trip_s < self._trough_s * (1 - TRUCE_FALL)
        if has_fallen or sample.sent_at < self._changed_at:
            self._trough_s, self._fell_at = sample.round_trip_s, sample.sent_at
        elif sample.sent_at - self._fell_at > TRUCE_S:
            least_per_s = self._tuning.first_share * self._capacity_per_s
            self.per_s = max(RESUMED * self._before_truce_per_s, least_per_s)
            self._before_truce_per_s = 0.0
            self._changed_at, self._peak = sample.now, StandingPeak()
