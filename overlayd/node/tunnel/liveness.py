"""Whether a tunnel answers, and when to probe it.

state     event                              next state
DOWN      a report                           UP
UP        silence, though it was probed      STALLED
UP        reports that acknowledge nothing   DOWN
STALLED   a report                           UP, with all that it had measured
STALLED   WRITE_OFF_S more of silence        DOWN, and it is measured afresh

Only a tunnel that is up carries data, but only one that is down is reported so: a cellular link
often stalls for most of a second.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from overlayd.node.tunnel.rtt import RttEstimator
from overlayd.node.tunnel.rules import KEEPALIVE_S, TunnelRules

REPORT_PATIENCE_S = 0.050  # A little more than the far end may hold a report back.
TAIL_PROBE_GAP_S = 0.020  # At first; later a fifth of the silence so far.
STANDBY_PROBE_S = 0.5  # Between probes of an idle tunnel that traffic might need...
STANDBY_FOR_S = 3.0  # ...for this long after that traffic.
FIRST_RETRY_S = 0.03
RETRY_BACK_OFF = 1.5
WRITE_OFF_S = 1.0
OLDEST_IN_FLIGHT_S = 8.0  # A far end that reports but never acknowledges must not hold memory.


class State(Enum):
    DOWN = auto()
    UP = auto()
    STALLED = auto()


class Step(NamedTuple):
    """What to do now, and when to ask again."""

    state: State
    probe: bool
    due: float


class Liveness:
    """One tunnel's state, and the times of its last report and its last datagram."""

    def __init__(self, rules: TunnelRules) -> None:
        self.state = State.DOWN
        self.heard_at: float | None = None
        self._stalled_at = -math.inf
        self._rules = rules
        self._sent_at = -math.inf
        self._retry_s = FIRST_RETRY_S
        self._standby_until = -math.inf

    def on_sent(self, now: float) -> None:
        self._sent_at = now

    def on_report(self, now: float) -> None:
        self.state, self.heard_at = State.UP, now

    def stall(self, now: float) -> None:
        self.state, self._stalled_at = State.STALLED, now
        self.probe_now()

    def write_off(self) -> None:
        self.state = State.DOWN

    def probe_now(self) -> None:
        self._retry_s, self._sent_at = FIRST_RETRY_S, -math.inf

    def stand_by(self, now: float) -> bool:
        """Traffic might need the tunnel. True if that is news."""
        was_idle, self._standby_until = self._standby_until < now, now + STANDBY_FOR_S
        return was_idle

    def overdue_s(self, now: float, oldest_sent_at: float, rtt: RttEstimator) -> float:
        """How long ago a report should have come; negative while there is still time."""
        first_at = max(oldest_sent_at, self._rules.awake_since) + rtt.smoothed_s
        # While reports flow, the next one is not a round trip away, but only later by the jitter.
        next_at = (self.heard_at or -math.inf) + min(2 * rtt.variation_s, rtt.smoothed_s)
        return now - max(first_at, next_at) - REPORT_PATIENCE_S

    def next_step(self, now: float, oldest_sent_at: float | None, rtt: RttEstimator) -> Step:
        if self.state is not State.UP:
            return self._retry(now)
        idle_s = STANDBY_PROBE_S if now < self._standby_until else self._rules.keepalive_s
        if oldest_sent_at is None:
            return Step(State.UP, now >= self._sent_at + idle_s, self._sent_at + idle_s)
        overdue_s = self.overdue_s(now, oldest_sent_at, rtt)
        patience_s = self._rules.mode.patience_s + rtt.smoothed_s + 2 * rtt.variation_s
        if now - oldest_sent_at > OLDEST_IN_FLIGHT_S:
            return Step(State.DOWN, False, now)
        if overdue_s >= patience_s:
            return Step(State.STALLED, False, now)
        if overdue_s < 0:
            return Step(State.UP, False, now - overdue_s)
        gap_s = min(max(TAIL_PROBE_GAP_S, overdue_s / 5), patience_s - overdue_s)
        return Step(State.UP, True, now + gap_s)

    def _retry(self, now: float) -> Step:
        write_off_at = self._stalled_at + WRITE_OFF_S if self.state is State.STALLED else math.inf
        state = State.DOWN if now >= write_off_at else self.state
        if now < self._sent_at + self._retry_s:
            return Step(state, False, min(self._sent_at + self._retry_s, write_off_at))
        longest_s = KEEPALIVE_S if now < self._standby_until else self._rules.keepalive_s
        self._retry_s = min(self._retry_s * RETRY_BACK_OFF, longest_s / 2)
        return Step(state, True, min(now + self._retry_s, write_off_at))
