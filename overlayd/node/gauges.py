"""What reports reveal about a tunnel: delay, round trip, loss and capacity."""

import math

from overlayd.protocol import wire
from overlayd.protocol.report import Report
from overlayd.routing.delay_meter import DelayMeter

_TICK_S = 1 / wire.TICKS_PER_S
LONGEST_ROUND_TRIP_S = 30.0
LOSS_MEMORY_S = 5.0
LOSS_LEAST_PACKETS = 20  # So that one lost probe on an idle tunnel does not read as 20%.
RATE_MEMORY_S = 1.0
TRAIN_MEMORY = 0.9
TRAIN_QUEUE_S = 0.002  # A shaper lets short bursts through at any speed until it has a queue.
TRAIN_LEAST_BYTES = 2500


class Gauges:
    def __init__(self) -> None:
        self.meter = DelayMeter((wire.TICK_MASK + 1) * _TICK_S)
        self.delay_s = 0.0
        self.least_delay_s = 0.0
        self.last_round_trip_s = 0.0
        self.least_sample_s = 0.0  # The round trip of the report's quickest datagram.
        self.round_trip_s: float | None = None
        self.round_trip_spread_s = 0.0
        self.loss = 0.0
        self._at = 0.0
        self._packets = 0.0
        self._lost_packets = 0.0
        self._delivered_bytes = 0.0
        self._train_bytes = 0.0
        self._train_s = 0.0

    @property
    def capacity_bytes_per_s(self) -> float | None:
        known = self._train_bytes > TRAIN_LEAST_BYTES and self._train_s > 0
        return self._train_bytes / self._train_s if known else None

    def rate_bytes_per_s(self, now: float) -> float:
        return self._delivered_bytes * math.exp((self._at - now) / RATE_MEMORY_S) / RATE_MEMORY_S

    def take_times(self, now: float, sent: int, report: Report) -> bool:
        """`sent` is the report's own timestamp. False if the times cannot be true."""
        round_trip_s = (wire.tick_difference(wire.ticks(now), report.echo) - report.held) * _TICK_S
        if not -0.001 < round_trip_s < LONGEST_ROUND_TRIP_S:
            return False
        self.last_round_trip_s = round_trip_s = max(round_trip_s, _TICK_S)
        forward_s = wire.tick_difference(sent - report.held, report.echo) * _TICK_S
        below_s = min(report.least_below * _TICK_S, round_trip_s)
        self.least_sample_s = round_trip_s - below_s
        self.least_delay_s = self.meter.queueing_s(
            forward_s - below_s, self.least_sample_s, report.least_is_large
        )
        self.delay_s = self.least_delay_s + below_s
        if self.round_trip_s is None:
            self.round_trip_s, self.round_trip_spread_s = round_trip_s, round_trip_s / 4
        error_s = round_trip_s - self.round_trip_s
        self.round_trip_s += error_s / 8
        self.round_trip_spread_s += (abs(error_s) - self.round_trip_spread_s) / 4
        if report.train_bytes and self.least_delay_s > TRAIN_QUEUE_S:
            self._train_bytes = self._train_bytes * TRAIN_MEMORY + report.train_bytes
            self._train_s = self._train_s * TRAIN_MEMORY + report.train_ticks * _TICK_S
        return True

    def take_counts(self, now: float, packets: int, lost: int, delivered_bytes: float) -> None:
        elapsed_s, self._at = max(now - self._at, 0.0), now
        kept = math.exp(-elapsed_s / LOSS_MEMORY_S)
        self._packets = self._packets * kept + packets
        self._lost_packets = self._lost_packets * kept + lost
        self.loss = self._lost_packets / max(self._packets, LOSS_LEAST_PACKETS)
        self._delivered_bytes *= math.exp(-elapsed_s / RATE_MEMORY_S)
        self._delivered_bytes += delivered_bytes
