"""What a route costs beyond its weight, and which routes bulk traffic may take."""

HOP_BIAS_S = 0.002  # Added to Q(j,k) for each hop beyond the fewest: detours use others' links.

# For sparse flows.
HOP_DELAY_S = 0.001  # What passing through a relay takes.
ADVERTISED_WEIGHT = 3.0  # A relay's packets wait about this many times the backlog that it tells.
LOSS_DELAY_S = 0.1  # 1% loss is as bad as 1 ms.
OVERDUE_WEIGHT = 8.0  # A report that is late soon outweighs any detour.
SWITCH_GAIN_S = 0.0005  # They change their route only for at least this much.

# For bulk traffic.
SAME_LATENCY_S = 0.002  # Routes closer than a tick are alike.
VARIATION_WEIGHT = 2.0  # Most packets arrive within twice the round trip's mean variation.
#: Our own queue makes up this much of that, on any route. The weight counts it already.
OWN_SWING_S = 0.01


def remote_backlog_s(advertised_s: float, hops: int, fewest_hops: int) -> float:
    return advertised_s + HOP_BIAS_S * (hops - fewest_hops)


def travel_s(delay_s: float, advertised_s: float, hops: int) -> float:
    """How long a sparse flow's packet would take by a route."""
    return delay_s + ADVERTISED_WEIGHT * advertised_s + HOP_DELAY_S * (hops - 1)


def risk_s(overdue_s: float, loss: float, in_use: bool) -> float:
    """What a sparse flow would give to avoid a route's silence, its loss, or a change of route."""
    return OVERDUE_WEIGHT * overdue_s + LOSS_DELAY_S * loss + SWITCH_GAIN_S * (not in_use)


def latency_s(base_delay_s: float, variation_s: float) -> float:
    """How long the receiver may have to wait for what a route carries."""
    return base_delay_s + max(VARIATION_WEIGHT * variation_s - OWN_SWING_S, 0.0)


def longest_latency_s(quickest_s: float, in_flight_s: float, wait_s: float) -> float:
    """The slowest route that is worth taking.

    A slow route makes the receiver hold the flow until its packet comes. That costs nothing if
    the packet would have waited as long here, or if one in flight holds the flow as long already.
    """
    return max(quickest_s, in_flight_s) + wait_s + SAME_LATENCY_S
