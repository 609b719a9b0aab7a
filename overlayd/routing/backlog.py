"""Q(i,k) under a windowed estimator: a destination's backlog, measured as a delay.

Waiting time needs no knowledge of any link's rate. The backlog has a ceiling, because TCP and
floods would fill any queue, and whatever they keep here they would also keep in the routers.
"""

import math

CEILING_S = 0.008  # The queue that a bulk transfer keeps in a router: four ticks.
FULL_WAIT_S = 0.025  # The wait here at which the backlog reaches its ceiling.
WAIT_WEIGHT = CEILING_S / FULL_WAIT_S  # The backlog that a second of waiting stands for.
LEAST_WAIT_S = 0.005  # A packet that has only just come is a backlog too.
FALL_S = 0.05  # The wait is forgotten this slowly, so that gaps between bursts close no route.
#: The ceiling is higher by the time that this much takes at the destination's rate. So a slow
#: destination outbids a fast one on a shared link, until the two are equal.
FAIR_SHARE_BYTES = 2250
MOST_FAIR_SHARE_S = 0.03
#: Traffic that outwaits its queue's target is being turned away. Each second of that adds this
#: many fair shares, so it pushes a neighbour's traffic off a link that only it needs.
OVERDUE_GAIN = 10.0
MOST_OVERDUE_SHARES = 1.5  # A flood is always overdue, and must not starve other destinations.
#: Under rate control, a backlog of one packet. A usual backlog of a dozen or two then weighs
#: about as much as a relay's, whose ceiling holds for all traffic.
PACKET_S = 0.0006
#: The most that a relay adds for its way onward. It must stay under any full backlog's ceiling,
#: or the relay would never be sent enough to keep that way full.
MOST_ONWARD_S = 0.6 * CEILING_S
FULL_ONWARD_S = 0.99 * MOST_ONWARD_S  # A relay that tells this much has no room onward.


def price_s(queue_bytes: int, mtu: int) -> float:
    """The backlog under rate control, where a queue's length is its price."""
    return queue_bytes / mtu * PACKET_S


class WaitingBacklog:
    """The smoothed wait of one destination's packets, and the backlog that it stands for."""

    __slots__ = ("_at", "_overdue_s", "ceiling_s", "wait_s")

    def __init__(self) -> None:
        self.wait_s = 0.0
        self.ceiling_s = CEILING_S + MOST_FAIR_SHARE_S
        self._at = -math.inf
        self._overdue_s = 0.0

    def set_rate(self, bytes_per_s: float) -> None:
        self.ceiling_s = CEILING_S + min(FAIR_SHARE_BYTES / (bytes_per_s + 1), MOST_FAIR_SHARE_S)

    def update(self, now: float, wait_s: float, target_s: float) -> None:
        kept = math.exp((self._at - now) / FALL_S)
        self.wait_s, self._at = wait_s + max(self.wait_s - wait_s, 0.0) * kept, now
        shares = min(OVERDUE_GAIN * max(wait_s - target_s, 0.0), MOST_OVERDUE_SHARES)
        self._overdue_s = min(shares * (self.ceiling_s - CEILING_S), CEILING_S)

    @property
    def value_s(self) -> float:
        fullness = min((self.wait_s + LEAST_WAIT_S) / FULL_WAIT_S, 1.0)
        return self.ceiling_s * fullness + self._overdue_s


def advertised_s(backlog_s: float, onward_s: float = 0.0) -> float:
    """Q(j,k), as a relay tells it. It has no ceiling, so that it can stop any source.

    A relay with an empty queue is not free: its cheapest way onward has a backlog too.
    """
    return max(backlog_s, min(onward_s, MOST_ONWARD_S))
