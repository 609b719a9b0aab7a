"""Tells a path that has grown longer from a queue: a queue's length does not stay the same."""

import math
from collections import deque

WINDOW_S = 0.5  # Long enough that the least sample in it has seen through a radio's jitter.
LEVEL_WINDOWS = 5  # Together longer than the time between two drains of another overlay node.
LEVEL_BAND_S = 0.0015


class LongerPath:
    """Watches the least delay of consecutive windows, while our own traffic keeps no queue."""

    def __init__(self) -> None:
        self._minima: deque[float] = deque(maxlen=LEVEL_WINDOWS)
        self._least_s = math.inf
        self._window_ends_at = -math.inf

    def level_s(self, now: float, delay_s: float, calm: bool) -> float | None:
        """Take a sample, and return the delay of the path itself if that is now evident."""
        if not calm:
            self._minima.clear()
            self._least_s, self._window_ends_at = math.inf, now + WINDOW_S
            return None
        self._least_s = min(self._least_s, delay_s)
        if now < self._window_ends_at:
            return None
        minima = self._minima
        minima.append(self._least_s)
        self._least_s, self._window_ends_at = math.inf, now + WINDOW_S
        is_level = len(minima) == LEVEL_WINDOWS and max(minima) - min(minima) < LEVEL_BAND_S
        return min(minima) if is_level else None
