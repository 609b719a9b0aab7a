"""The node's timers."""

import heapq
import math

_AFTER_FAULT_S = 0.1


class Timer:
    """Something with a timer. It is woken no later than it asked, and perhaps sooner."""

    due = math.inf

    def wake(self, now: float) -> float:
        """Do what is due, and return when to be woken next."""
        raise NotImplementedError


class Timers:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Timer]] = []
        self._order = 0

    def wake_by(self, timer: Timer, when: float) -> None:
        if when < timer.due:
            timer.due = when
            self._order += 1
            heapq.heappush(self._heap, (when, self._order, timer))

    def run(self, now: float) -> None:
        heap = self._heap
        while heap and heap[0][0] <= now:
            when, _, timer = heapq.heappop(heap)
            if when == timer.due:  # Otherwise an earlier request replaced this one.
                timer.due = math.inf
                due = now + _AFTER_FAULT_S  # A fault must not silence it for good.
                try:
                    due = timer.wake(now)
                finally:
                    self.wake_by(timer, max(due, now + 1e-4))

    def next_due(self) -> float:
        heap = self._heap
        while heap and heap[0][0] != heap[0][2].due:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf
