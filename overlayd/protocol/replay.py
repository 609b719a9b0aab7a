"""Accepts each counter once.

It remembers the holes below the highest counter, not a bitmap of fixed width. A late datagram
is therefore accepted however many others overtook it, as long as its hole is among the newest.
"""

from bisect import bisect_right

from overlayd.protocol.wire import COUNTER_MASK

_HALF_RANGE = 1 << 31
# The first datagram to arrive need not be the first that was sent.
_FIRST_HOLE = 1 << 20
#: Under one handshake's keys. Leaps that came round would let old datagrams pass for new.
MOST_SKIPPED = 1 << 27


class ReplayWindow:
    __slots__ = ("_ends", "_max_holes", "_skipped", "_started", "_starts", "next")

    def __init__(self, max_holes: int = 256) -> None:
        self.next = 0  # One past the highest counter, unwrapped.
        self._started = False
        self._skipped = 0
        self._starts: list[int] = []
        self._ends: list[int] = []
        self._max_holes = max_holes

    def accept(self, counter: int, count: int = 1) -> bool:
        """Take `count` counters from a 32-bit `counter` on, if every one of them is new."""
        if not self._started:
            self._started = True
            self.next = counter - _FIRST_HOLE
        ahead = ((counter - self.next + _HALF_RANGE) & COUNTER_MASK) - _HALF_RANGE
        first = self.next + ahead
        if ahead < 0:
            return self._fill(first, first + count)
        if ahead:
            if self._skipped + ahead > MOST_SKIPPED:
                return False
            self._skipped += ahead
            self._starts.append(self.next)
            self._ends.append(first)
            self._forget_oldest()
        self.next = first + count
        return True

    def on_new_keys(self) -> None:
        self._skipped = 0

    def holes_from(self, start: int) -> list[tuple[int, int]]:
        """The holes that end after the unwrapped counter `start`, as half-open ranges."""
        index = bisect_right(self._ends, start)
        return list(zip(self._starts[index:], self._ends[index:], strict=True))

    def _fill(self, first: int, end: int) -> bool:
        index = bisect_right(self._starts, first) - 1
        if index < 0 or end > self._ends[index]:
            return False
        sides = (self._starts[index], first), (end, self._ends[index])
        left_open = [side for side in sides if side[0] < side[1]]
        self._starts[index : index + 1] = [side[0] for side in left_open]
        self._ends[index : index + 1] = [side[1] for side in left_open]
        self._forget_oldest()
        return True

    def _forget_oldest(self) -> None:
        if len(self._starts) > self._max_holes:
            del self._starts[0], self._ends[0]
