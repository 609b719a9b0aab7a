"""`delay-window`: OORP's equilibrium, reached smoothly and with no help from the underlay.

OORP uses a tunnel only while its price is no higher than the pressure across it. Switching at
full rate on late news overshoots, so this estimator steers the tunnel's rate toward the point
where the two are equal. docs/control-law.md gives the reasoning.
"""

import math

from overlayd.routing.competition import Competition
from overlayd.routing.estimator import Estimator, Feedback, TunnelSetup
from overlayd.routing.loss_response import LossResponse
from overlayd.routing.pacer import Pacer
from overlayd.routing.ramp import Ramp

#: A router's queue counts this many times an overlay node's, which keeps backlog where it can
#: still be routed.
PRICE_WEIGHT = 4.0
HORIZON_LOOPS = 2.0  # A wrong queue length is corrected over this many feedback loops.
INTEGRAL_HORIZONS = 2.0
INITIAL_PACKETS_PER_SLOT = 2.0
SECOND_CHOICE_START = 0.2
LEAST_PACKETS_PER_SLOT = 0.01
LONGEST_REPORT_SLOTS = 25
STALE_PRESSURE_SLOTS = 50
BURST_SLOTS = 0.75
DEPTH_SLOTS = 2.5
DRAIN_SLOTS = 2500
RESERVE_PRICES = 8
RESERVE_SLOTS = 200

# Above the target. The ratios are of the price to the target.
DEAR_RATIO = 1.2
PATIENT_LOOPS = 2.0
RETREAT_PER_LOOP = 0.5
CROWDED_RATIO = 1.3
OVERRUN_SLOTS = 3.0
SHUT_PACKETS_PER_SLOT = 0.1  # A tunnel that is still too dear at this rate is left alone.


def _blend(average: float, sample: float, weight: float) -> float:
    return average + (sample - average) * min(weight, 1.0)


class DelayWindow(Estimator):
    windowed = True

    def __init__(self, setup: TunnelSetup) -> None:
        super().__init__(setup)
        self.price = 0.0  # The queueing delay that is not noise.
        self.target = 0.0  # The price that the pressure would pay.
        self.indispensable = False  # Some destination has no better way, at any price.
        self.may_compete = False
        # Where the tunnel leads to a relay: the part of the price that lies beyond it, which the
        # pressure is already net of, and how much later news of that part arrives.
        self.onward_price = 0.0
        self.onward_lag = 0.0
        self.limited = False  # The allowance has held data back since the last report.
        self.competition = Competition(setup.slot)
        self._base_rate = INITIAL_PACKETS_PER_SLOT * setup.packet / setup.slot
        self.pacer = Pacer(self._base_rate, 10 * setup.packet)
        self._loss = LossResponse(setup.packet)
        self._ramp = Ramp(setup.slot)
        self._window = 32 * setup.packet
        self._in_flight = 0.0
        self._pressure = 0.0
        self._pressed_at = -math.inf
        self._sent = 0.0  # Since the last report.
        self._sent_at = -math.inf
        self._reported_at: float | None = None
        self._report_gap = setup.slot
        self._round_trip = 0.0
        self._previous_delay = math.inf
        self._sent_rate = 0.0
        self._delivered_rate = 0.0
        self._busy = 0.0  # The fraction of the allowance that was used.
        self._capacity: float | None = None
        self._ceiling = math.inf  # The price at which the path's buffer was seen to overflow.
        self._empty_at = -math.inf
        self._dear_loops = 0.0
        self._has_begun = False

    def backlog(self, now: float) -> float:
        return PRICE_WEIGHT * self.price * self.setup.unit_rate

    def is_pressed(self, now: float) -> bool:
        return now - self._pressed_at < STALE_PRESSURE_SLOTS * self.setup.slot

    def keeps_queue(self, now: float) -> bool:
        """Whether the delay on the tunnel may be of our own making."""
        return self.is_pressed(now) and not self._crowded()

    def reserve(self) -> float:
        """How long a backlog should wait undropped, so that TCP keeps its window for a contest."""
        if not self.competition.active and not self._crowded():
            return 0.0
        return min(RESERVE_PRICES * self.price, RESERVE_SLOTS * self.setup.slot)

    def on_pressure(self, now: float, pressure: float, limited: bool) -> None:
        self._pressure = pressure / (PRICE_WEIGHT * self.setup.unit_rate)
        self.target = min(self._pressure, self._ceiling)
        self._pressed_at = now
        self.limited |= limited

    def begin(self, is_first_choice: bool) -> None:
        """A second choice starts low, since many such tunnels may start on one bottleneck."""
        if not self._has_begun and not is_first_choice:
            self.pacer.rate = self._base_rate = self._base_rate * SECOND_CHOICE_START
            self.pacer.credit = min(self.pacer.credit, 2 * self.setup.packet)
        self._has_begun = True

    def on_send(self, now: float, size: float) -> None:
        self._sent_at = now
        self._sent += size
        self._in_flight += size
        self.pacer.spend(size)

    def probe_due(self, now: float) -> bool:
        wanted = self._pressure > 0 and self.is_pressed(now)
        return wanted and now - self._sent_at >= self.setup.probe_period

    def is_priced_out(self) -> bool:
        too_dear = self.price > 2 * self.target + self.onward_price + self.setup.jitter
        too_dear &= self._base_rate < SHUT_PACKETS_PER_SLOT * self.setup.packet / self.setup.slot
        return too_dear and not self.indispensable and not self.competition.active

    def allowance(self, now: float) -> float:
        credit = self.pacer.available(now)
        if self._in_flight >= self._window or self.is_priced_out():
            return 0.0
        return credit

    def opens_at(self, now: float) -> float:
        """When `allowance` turns positive if no report comes first."""
        if self._in_flight >= self._window or self.is_priced_out():
            return math.inf
        return self.pacer.opens_at(now)

    def admits_light(self, now: float) -> bool:
        """Light traffic may borrow from the bulk that follows it, up to a limit."""
        self.pacer.available(now)
        return self.pacer.credit > -6 * (self.pacer.depth + self.setup.packet)

    def on_feedback(self, now: float, feedback: Feedback) -> None:
        slot = self.setup.slot
        gap = slot if self._reported_at is None else max(now - self._reported_at, slot / 100)
        self._reported_at = now
        self._in_flight = feedback.in_flight
        self._measure_delay(feedback, gap)
        loop = self._round_trip + self._report_gap
        horizon = HORIZON_LOOPS * loop
        recent = max(3 * self._report_gap, 15 * slot)
        self._sent_rate = _blend(self._sent_rate, self._sent / gap, gap / horizon)
        self._busy = _blend(self._busy, self._sent / gap / self.pacer.rate, gap / horizon)
        self._delivered_rate = _blend(self._delivered_rate, feedback.delivered / gap, gap / recent)
        self._ramp.note_rates(self._base_rate, self._delivered_rate, gap)
        if feedback.capacity is not None:
            self._capacity = feedback.capacity
        self._heed_loss(now, feedback, gap, loop)
        rate = self._base_rate
        if self.is_pressed(now):
            elapsed = min(gap, loop)
            rate = max(self._steer(elapsed, loop), self._floor(now, elapsed, feedback, loop))
        else:
            self.competition.observe(now, self.price, False, 0.0, loop)
        self._sent, self.limited = 0.0, False
        self._set_rate(now, rate, feedback)
        if self.setup.jitter:
            self._drain(now)

    def _drain(self, now: float) -> None:
        """Pause now and then, since only an empty queue shows how far the clocks have drifted."""
        if self.price <= 0 or not self.is_pressed(now):
            self._empty_at = now
        elif not self._crowded() and now - self._empty_at > DRAIN_SLOTS * self.setup.slot:
            self._empty_at = now
            self.pacer.spend(self.pacer.rate * (self.price + self.setup.jitter + self.setup.slot))

    def _measure_delay(self, feedback: Feedback, gap: float) -> None:
        delay = feedback.least_delay
        if feedback.delivered < 2 * self.setup.packet and self.setup.jitter:
            delay = min(delay, self._previous_delay)  # One sample may have met a busy host.
        self._previous_delay = feedback.least_delay
        self.price = max(delay - self.setup.jitter, 0.0)
        self._round_trip = _blend(
            self._round_trip or feedback.round_trip, feedback.round_trip, 0.25
        )
        longest_gap = LONGEST_REPORT_SLOTS * self.setup.slot
        self._report_gap = _blend(self._report_gap, min(gap, longest_gap), 0.25)

    def _heed_loss(self, now: float, feedback: Feedback, gap: float, loop: float) -> None:
        slot = self.setup.slot
        self._ceiling += gap / 500
        if feedback.lost and self.price > 0:
            self._ceiling = min(self._ceiling, max(0.75 * self.price, slot))
        if self._loss.wants_cut(now, feedback.delivered, feedback.lost, loop):
            self._base_rate = min(0.9 * self._base_rate, self._sent_rate * self._loss.surviving)
            self._ramp.note_cliff(self._base_rate)

    def _crowded(self) -> bool:
        return self.price > CROWDED_RATIO * max(self.target, 0.0) + self.setup.jitter

    def _steer(self, elapsed: float, loop: float) -> float:
        """Move the base rate, and return the rate that also corrects the queue's length."""
        loop += self.onward_lag
        horizon = HORIZON_LOOPS * loop
        price, target = self.price + self.onward_price, self.target + self.onward_price
        error = max(-0.75, min((target - price) / horizon, 0.5))
        growth = error / (INTEGRAL_HORIZONS * horizon)
        holds_back = self.limited and self._busy > self._ramp.least_busy(self._base_rate)
        if price > max(target / 4, 0.0):
            self._ramp.note_queue(self._delivered_rate, price > target)
        elif holds_back and target > 0:
            boost = self._ramp.next_boost(self._base_rate, elapsed / loop)
            growth = max(growth, math.log1p(boost) / loop)
        growth -= self._next_retreat(price, target, elapsed / loop) / loop
        if growth < 0 or holds_back:
            self._base_rate *= math.exp(growth * elapsed)
        if price > CROWDED_RATIO * max(target, 0.0) + OVERRUN_SLOTS * self.setup.slot:
            # What comes out of a queue that we keep too long is the most that we can have.
            ceiling = max(1.05 * self._delivered_rate, self._base_rate * 0.5 ** (elapsed / loop))
            self._base_rate = min(self._base_rate, ceiling)
        return self._base_rate * (1 + error)

    def _next_retreat(self, price: float, target: float, loops: float) -> float:
        """A price that stays too high is others' to pay, so leave it to them ever faster."""
        excess = price - DEAR_RATIO * max(target, 0.0) - self.setup.jitter
        self._dear_loops = self._dear_loops + loops if excess > 0 else 0.0
        if self._dear_loops <= PATIENT_LOOPS:
            return 0.0
        return RETREAT_PER_LOOP * min(self._dear_loops - PATIENT_LOOPS, 1.0) * excess / price

    def _floor(self, now: float, elapsed: float, feedback: Feedback, loop: float) -> float:
        if self._capacity is None:
            return 0.0
        wanted = self.competition.active or self._pressure > self.setup.slot
        if feedback.lost and self.price > 0:
            self.competition.note_overflow(now)
        is_dear = self._crowded() or (self.price > 0 and self.competition.overflows(now))
        crowded = self.may_compete and wanted and is_dear
        self.competition.observe(now, self.price, crowded, self._sent_rate / self._capacity, loop)
        share = self.competition.floor_share(now, elapsed, feedback.lost > 0, loop)
        floor = self._capacity * share
        self._base_rate = max(self._base_rate, floor)
        return floor

    def _set_rate(self, now: float, rate: float, feedback: Feedback) -> None:
        packet, slot, pacer = self.setup.packet, self.setup.slot, self.pacer
        least_rate = LEAST_PACKETS_PER_SLOT * packet / slot
        self._base_rate = max(self._base_rate, least_rate)
        pacer.available(now)
        pacer.rate = max(rate, least_rate)
        is_shallow = self._ceiling < DEPTH_SLOTS * slot or self._ramp.cliff_rate < math.inf
        burst_time = slot / 4 if is_shallow else slot
        pacer.burst = max(pacer.rate * BURST_SLOTS * burst_time - packet, 0.0)
        is_unmeasured = self._capacity is None and self.price > self.target / 2 > 0
        if self.setup.jitter and (self._crowded() or is_unmeasured):
            pacer.burst = max(pacer.burst, 1.1 * packet)  # Pairs of packets measure capacity.
        # A sender that was held up refills the queue that drained meanwhile.
        depth_time = max(DEPTH_SLOTS * burst_time, 0.0 if is_shallow else self.target)
        pacer.depth = max(pacer.rate * depth_time, pacer.burst) + packet
        # The window stops a tunnel whose reports have stopped, or whose capacity has collapsed.
        queue = self.price if self.competition.active else max(self.target, 0.0)
        span = max(self._round_trip - feedback.delay, 0.0) + queue + self._report_gap
        self._window = pacer.rate * (2 * span + 10 * slot) + 4 * packet
