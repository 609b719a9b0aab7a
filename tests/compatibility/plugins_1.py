"""Plug-ins as a user of release 0.1.0 could have written them, using all that it offered.

Arguments go by position wherever they could, so that a change of order fails too.
"""

import math
from collections import Counter

from overlayd.api import Estimator, Feedback, Policy, TunnelSetup, TunnelView

CALLS = Counter()


class Weigher(Policy):
    def weight(self, mine, theirs, way: TunnelView, kind):
        CALLS["weight"] += 1
        hash((way, kind))  # Both may be the keys of a policy's own state.
        return mine - theirs - (way.backlog + way.in_flight(kind)) / 2


class Unassisted(Policy):
    uses_estimator = False

    def weight(self, mine, theirs, way, kind):
        CALLS["weight"] += 1
        return mine - theirs - way.in_flight(kind)


class Ticked(Estimator):
    """It is not windowed, so the uplink's rate and the policy's weight limit sending."""

    def __init__(self, facts):
        fields = facts.packet, facts.slot, facts.unit_rate, facts.probe_period, facts.jitter
        super().__init__(TunnelSetup(*fields))
        self.last = Feedback(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.unreported = 0.0
        self.sent_at = -math.inf

    def backlog(self, time):
        CALLS["backlog"] += 1
        return max(self.last.delay - self.setup.jitter, 0) * self.setup.unit_rate

    def on_send(self, time, amount):
        CALLS["on_send" if amount else "on_send of a probe"] += 1
        self.unreported += amount
        self.sent_at = time

    def on_feedback(self, time, news):
        CALLS["on_feedback"] += 1
        delays = news.delay, news.least_delay, news.round_trip
        self.last = Feedback(*delays, news.delivered, news.lost, news.in_flight, news.capacity)
        self.unreported = self.last.in_flight

    def probe_due(self, time):
        return time - self.sent_at >= self.setup.probe_period

    def warning(self, time):
        return super().warning(time) or "written for 0.1.0"


class Windowed(Ticked):
    """A fixed window, so that the rate shows whether `allowance` is obeyed."""

    windowed = True
    WINDOW_PACKETS = 8

    def allowance(self, time):
        CALLS["allowance"] += 1
        return self.WINDOW_PACKETS * self.setup.packet - self.unreported

    def on_pressure(self, time, difference, held_back):
        CALLS["on_pressure"] += 1
        super().on_pressure(time, difference, held_back)


class Told(Estimator):
    needs_oracle = True
    queued = None

    def on_queue_lengths(self, time, total):
        self.queued = total

    def backlog(self, time):
        return self.queued or 0.0

    def warning(self, time):
        return None if self.queued is None else "written for 0.1.0"


class Stamped(Told):
    needs_oracle = False
    priority_probes = True

    def probe_due(self, time):
        return time % self.setup.probe_period < self.setup.slot
