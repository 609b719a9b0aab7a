"""Paths that drop packets before their delay shows that they are full."""

import math

from overlayd.congestion.sample import Sample
from overlayd.congestion.tuning import Tuning

LEAST_PACKETS_PER_S = 10
# Loss is judged over this many packets, or as soon as this many are lost.
EPOCH_PACKETS = 200
EPOCH_LOSSES = 16
RANDOM_MARGIN = 1.5  # Random loss varies from one epoch to the next.
FORGETTING = 0.95  # In each epoch, so that a tolerance is tested again.
LEAST_LOOP_S = 0.05  # The limit grows no faster on a short path.
FASTEST_GROWTH = 0.25  # In one loop.
LIFTED_AT = 3.0  # Times the delivery rate.
BURST_S = 0.0025  # A little more than a tick.


class LossPrice:
    """Data lost from a queue counts as queued, so a short buffer or an AQM is not overrun."""

    def __init__(self, packet: float, tuning: Tuning) -> None:
        self.price_s = 0.0
        self._least_per_s = LEAST_PACKETS_PER_S * packet
        self._tuning = tuning

    def update(self, sample: Sample, delivered_per_s: float) -> None:
        price_s = self.price_s * math.exp(-sample.interval_s / self._tuning.loss_memory_s)
        if not sample.is_empty:
            price_s += sample.lost / max(delivered_per_s, self._least_per_s)
        self.price_s = min(price_s, self._tuning.loss_price_most_s)


class LossLimit:
    """Heavy loss limits the rate, as behind a policer. If the loss outlasts that, it is random."""

    def __init__(self, packet: float, tuning: Tuning) -> None:
        self.per_s = math.inf
        self._packet = packet
        self._tuning = tuning
        self._paced_until = -math.inf
        self._limited_at = -math.inf
        self._delivered = self._lost = self._epoch_s = 0.0
        self._random_loss = 0.0
        self._loss_before: float | None = None

    def room(self, now: float) -> float:
        return min(now - self._paced_until, BURST_S) * self.per_s

    def queue_s(self, now: float) -> float:
        """What was sent ahead of the limit would wait this long, if the path had a buffer."""
        return self._paced_until - now

    def on_send(self, now: float, size: float) -> None:
        self._paced_until = max(self._paced_until, now - BURST_S) + size / self.per_s

    def lift(self) -> None:
        self.per_s = math.inf

    def update(self, sample: Sample, delivered_per_s: float, expected_per_s: float) -> None:
        if sample.sent_at >= self._limited_at:
            self._delivered += sample.delivered
            self._lost += sample.lost
            self._epoch_s += sample.interval_s
            is_long = self._delivered + self._lost >= EPOCH_PACKETS * self._packet
            is_lossy = self._lost >= EPOCH_LOSSES * self._packet
            # Losses are reported in lumps, so less than a loop says little about what passes.
            if (is_long or is_lossy) and self._epoch_s >= sample.loop_s:
                self._end_epoch(sample.now, delivered_per_s)
        if self.per_s < math.inf:
            loop_s = max(sample.loop_s, LEAST_LOOP_S)
            loops = (sample.now - self._limited_at) / loop_s
            growth = min(self._tuning.limit_acceleration * loops, FASTEST_GROWTH)
            self.per_s *= 1 + growth * sample.elapsed_s / loop_s
            if self.per_s > LIFTED_AT * expected_per_s:
                self.lift()

    def _end_epoch(self, now: float, delivered_per_s: float) -> None:
        tuning, loss = self._tuning, self._lost / (self._delivered + self._lost)
        before, self._loss_before = self._loss_before, None
        if before is not None and loss > before / 2:
            self._random_loss = min(RANDOM_MARGIN * loss, tuning.random_loss_most)
        self._random_loss *= FORGETTING
        if loss > self._random_loss + tuning.loss_tolerated:
            self._loss_before, self._limited_at = loss, now
            passed_per_s = max(self._delivered / self._epoch_s, delivered_per_s * (1 - loss))
            self.per_s = max(
                tuning.loss_back_off * passed_per_s, LEAST_PACKETS_PER_S * self._packet
            )
        self._delivered = self._lost = self._epoch_s = 0.0
