"""Puts one source's packets back in order, flow by flow."""

import heapq
import math
from array import array
from collections.abc import Callable
from typing import NamedTuple

SEQUENCE_RANGE = 1 << 24
_HALF_RANGE = SEQUENCE_RANGE >> 1
_ENTRY_BYTES = 256  # What an entry costs beside its frames, so that tiny ones are bounded too.


class _Early(NamedTuple):
    sequence: int
    count_: int
    deadline: float
    size_bytes: int
    frames: list[bytes]


class HoldBudget:
    """The memory that all of a node's resequencers share."""

    __slots__ = ("free_bytes",)

    def __init__(self, limit_bytes: int) -> None:
        self.free_bytes = limit_bytes


class Resequencer:
    """Waits at a gap only as long as the sender said that the missing packets might take."""

    def __init__(
        self, flows: int, budget: HoldBudget, deliver: Callable[[list[bytes]], None]
    ) -> None:
        self.late_packets = 0
        self._flows = flows
        self._next = array("q")  # By flow; grown on demand, since most peers use few flows.
        self._early: dict[int, list[_Early]] = {}
        self._budget = budget
        self._deliver = deliver

    def push(
        self, flow: int, sequence: int, count: int, frames: list[bytes], now: float, hold_s: float
    ) -> float:
        """Take frames that fill `count` sequence numbers. Returns when `expire` is next due."""
        if flow >= len(self._next):
            if flow >= self._flows:
                self._deliver(frames)
                return math.inf
            self._next.extend([0] * (flow + 1 - len(self._next)))
        expected = self._next[flow]
        ahead = (sequence - expected + _HALF_RANGE) % SEQUENCE_RANGE - _HALF_RANGE
        if ahead > 0:
            size_bytes = sum(map(len, frames)) + _ENTRY_BYTES
            self._budget.free_bytes -= size_bytes
            entry = _Early(expected + ahead, count, now + hold_s, size_bytes, frames)
            heapq.heappush(self._early.setdefault(flow, []), entry)
            return self._release(flow, now)
        self._deliver(frames)
        if ahead + count > 0:
            self._next[flow] = expected + ahead + count
        else:
            self.late_packets += count
        return self._release(flow, now) if flow in self._early else math.inf

    def expire(self, now: float) -> float:
        """Give up on the gaps that are overdue. Returns when the next one will be."""
        return min((self._release(flow, now) for flow in list(self._early)), default=math.inf)

    def restart(self) -> None:
        """The source has started counting from zero again."""
        self.expire(math.inf)
        self._next = array("q")

    def _release(self, flow: int, now: float) -> float:
        early = self._early[flow]
        while early:
            first = early[0]
            is_next = first.sequence <= self._next[flow]
            if not is_next and first.deadline > now and self._budget.free_bytes >= 0:
                return first.deadline
            heapq.heappop(early)
            self._budget.free_bytes += first.size_bytes
            self._next[flow] = max(self._next[flow], first.sequence + first.count_)
            self._deliver(first.frames)
        del self._early[flow]
        return math.inf
