"""How long the turns of the forwarding loop take."""

from bisect import bisect_right

BUCKETS_S = [5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.5]
_MOST_UNSORTED = 256


class TurnTimes:
    """A histogram. Turns are sorted into it in batches, which costs each turn far less."""

    def __init__(self) -> None:
        self._unsorted: list[float] = []
        self._counts = [0] * (len(BUCKETS_S) + 1)
        self._total_s = 0.0

    def observe(self, duration_s: float) -> None:
        self._unsorted.append(duration_s)
        if len(self._unsorted) >= _MOST_UNSORTED:
            self._sort()

    def totals(self) -> tuple[list[int], float]:
        """How many turns were within each bound, then how many in all; and their time."""
        self._sort()
        return self._counts, self._total_s

    def _sort(self) -> None:
        durations_s, self._unsorted = sorted(self._unsorted), []
        within = [*(bisect_right(durations_s, bound_s) for bound_s in BUCKETS_S), len(durations_s)]
        self._counts = [old + new for old, new in zip(self._counts, within, strict=True)]
        self._total_s += sum(durations_s)
