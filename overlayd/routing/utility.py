"""Rate control: what a source with unlimited data admits."""

import math


def admitted_rate(backlog: float, weight: float, alpha: float, max_rate: float) -> float:
    """The rate in [0, max_rate] that maximises weight * U(rate) - backlog * rate.

    U is the alpha-fair utility, whose slope is rate ** -alpha: 1 gives the logarithm, and 0 plain
    throughput. The backlog is in packets and rates are in capacity units, as in the paper.
    """
    if weight <= 0 or max_rate <= 0:
        return 0.0
    if backlog <= 0:
        return max_rate
    if alpha == 0:
        return max_rate if backlog < weight else 0.0
    # In logarithms, since a small alpha would overflow the power.
    log_rate = (math.log(weight) - math.log(backlog)) / alpha
    return max_rate if log_rate >= math.log(max_rate) else math.exp(log_rate)
