"""How long the turns of the forwarding loop take."""

BUCKETS_S = [5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.5]


class TurnTimes:
    """A histogram. The last count is of the turns that passed every bound."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BUCKETS_S) + 1)
        self.total_s = 0.0

    def observe(self, duration_s: float) -> None:
        bucket = 0
        for bound_s in BUCKETS_S:  # Nearly all are in the first few, so bisecting would be slower.
            if duration_s <= bound_s:
                break
            bucket += 1
        self.counts[bucket] += 1
        self.total_s += duration_s
