"""Puts one source's packets back in order, flow by flow, and lets each through once."""

import heapq
import math
from array import array
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

SEQUENCE_RANGE = 1 << 24
_HALF_RANGE = SEQUENCE_RANGE >> 1
_ENTRY_BYTES = 256  # What an entry costs beside its frames, so that tiny ones are bounded too.
REMEMBERED_GAPS = 256  # For each source. A packet of an older gap is taken for a copy.


class _Early(NamedTuple):
    sequence: int
    count_: int
    deadline: float
    size_bytes: int
    frames: list[bytes]


class _Gap(NamedTuple):
    flow: int
    start: int
    end: int


class HoldBudget:
    """The memory that all of a node's resequencers share."""

    __slots__ = ("free_bytes",)

    def __init__(self, limit_bytes: int) -> None:
        self.free_bytes = limit_bytes


class Resequencer:
    """Waits at a gap only as long as the sender said that the missing packets might take.

    It remembers the gaps that it gave up on, to tell a late packet from a second copy.
    """

    def __init__(
        self,
        flows: int,
        budget: HoldBudget,
        deliver: Callable[[list[bytes]], None],
        drop_copies: Callable[[int], None],
    ) -> None:
        self.late_packets = 0
        self._flows = flows
        self._next = array("q")  # By flow; grown on demand, since most peers use few flows.
        self._early: dict[int, list[_Early]] = {}
        self._gaps: deque[_Gap] = deque(maxlen=REMEMBERED_GAPS)
        self._budget = budget
        self._deliver = deliver
        self._drop_copies = drop_copies

    def push(
        self, flow: int, sequence: int, count: int, frames: list[bytes], now: float, wait_s: float
    ) -> float:
        """Take frames that fill `count` sequence numbers. Returns when `expire` is next due."""
        if flow >= len(self._next):
            if flow >= self._flows:
                self._deliver(frames)
                return math.inf
            self._next.extend([-1] * (flow + 1 - len(self._next)))
        expected = self._next[flow]
        if expected < 0:
            # A flow's numbers begin at 0, unless the source used them before we last started.
            expected = self._next[flow] = 0 if sequence < _HALF_RANGE else sequence
        ahead = (sequence - expected + _HALF_RANGE) % SEQUENCE_RANGE - _HALF_RANGE
        if ahead > 0:
            size_bytes = sum(map(len, frames)) + _ENTRY_BYTES
            self._budget.free_bytes -= size_bytes
            entry = _Early(expected + ahead, count, now + wait_s, size_bytes, frames)
            heapq.heappush(self._early.setdefault(flow, []), entry)
        else:
            self._pass(flow, expected + ahead, count, frames)
        return self._release(flow, now) if flow in self._early else math.inf

    def expire(self, now: float) -> float:
        """Give up on the gaps that are overdue. Returns when the next one will be."""
        return min((self._release(flow, now) for flow in list(self._early)), default=math.inf)

    def restart(self) -> None:
        """The source has started counting from zero again."""
        self.expire(math.inf)
        self._next = array("q")
        self._gaps.clear()

    def _release(self, flow: int, now: float) -> float:
        early = self._early[flow]
        while early:
            first = early[0]
            if first.sequence > self._next[flow]:
                if first.deadline > now and self._budget.free_bytes >= 0:
                    return first.deadline
                self._gaps.append(_Gap(flow, self._next[flow], first.sequence))
            heapq.heappop(early)
            self._budget.free_bytes += first.size_bytes
            self._pass(flow, first.sequence, first.count_, first.frames)
        del self._early[flow]
        return math.inf

    def _pass(self, flow: int, start: int, count: int, frames: list[bytes]) -> None:
        """Deliver frames, unless all that they hold has been delivered before."""
        if start + count > self._next[flow]:
            self._next[flow] = start + count
        elif self._fill_gap(flow, start, start + count):
            self.late_packets += count
        else:
            self._drop_copies(count)
            return
        self._deliver(frames)

    def _fill_gap(self, flow: int, start: int, end: int) -> bool:
        met = [
            gap for gap in self._gaps if gap.flow == flow and gap.start < end and start < gap.end
        ]
        for gap in met:
            self._gaps.remove(gap)
            sides = _Gap(flow, gap.start, start), _Gap(flow, end, gap.end)
            self._gaps += [side for side in sides if side.start < side.end]
        return bool(met)
