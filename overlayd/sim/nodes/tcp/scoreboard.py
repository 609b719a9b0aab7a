"""Which segments are in flight, delivered or lost, by SACK and RACK (RFC 8985)."""

import math
from collections import OrderedDict
from heapq import heappop, heappush

DUPLICATE_THRESHOLD = 3
RESOLUTION_S = 1e-6  # Equal round trips differ by the rounding of floats.


class Scoreboard:
    """Segments are numbered from zero. No table is larger than the receive window."""

    def __init__(self) -> None:
        self.unacknowledged = 0  # The first segment that is not cumulatively acknowledged.
        self.unsent = 0
        self.in_flight: OrderedDict[int, float] = OrderedDict()  # Times sent, oldest first.
        self.delivered = 0
        self.rtt_s: float | None = None  # From the latest acknowledgement, if it gave one.
        self.least_rtt_s = math.inf
        self._lost: set[int] = set()
        self._lost_heap: list[int] = []
        self.first_resent_at: dict[int, float] = {}
        self._sacked: dict[int, int] = {}  # Each leads to a later one that may not be.
        self._highest_delivered = -1
        self._newest_delivered = -math.inf, -1  # When it was sent, and its number.
        self._newest_rtt_s = 0.0
        self._reordering_seen = False
        self._reorder_steps = 1
        self._widened_until = 0

    def send_new(self, now: float, count: int) -> None:
        for number in range(self.unsent, self.unsent + count):
            self.in_flight[number] = now
        self.unsent += count

    def resend(self, now: float, number: int) -> None:
        self._lost.discard(number)
        self.first_resent_at.setdefault(number, now)
        self.in_flight[number] = now
        self.in_flight.move_to_end(number)

    def next_lost(self) -> int | None:
        heap = self._lost_heap
        while heap and heap[0] not in self._lost:
            heappop(heap)
        return heap[0] if heap else None

    def on_ack(
        self, now: float, cumulative: int, blocks: list[tuple[int, int]], drawn_before: float
    ) -> None:
        """By its timestamp, the copy that moved `cumulative` was sent before `drawn_before`."""
        sacked, self.rtt_s = self._sacked, None
        if cumulative > self.unacknowledged:
            for number in range(self.unacknowledged, cumulative):
                if sacked.pop(number, None) is None:
                    self._deliver(now, number, drawn_before)
            self.unacknowledged = cumulative
        for start, end in sorted(blocks):
            number = start = max(start, self.unacknowledged)
            while number < end:
                if number not in sacked:
                    sacked[number] = end
                    self._deliver(now, number)
                    number += 1
                else:
                    number = sacked[number]
            if start < end:
                sacked[start] = number

    def on_needless_resend(self) -> None:
        """Wait longer for stragglers from now on, by one step in each round trip."""
        self._reordering_seen = True
        if self.unacknowledged >= self._widened_until:
            self._reorder_steps, self._widened_until = self._reorder_steps + 1, self.unsent

    def detect_losses(self, now: float, smoothed_rtt_s: float, recovering: bool) -> float:
        """Declare lost what a later segment has long overtaken. Returns when to look again."""
        in_flight = self.in_flight
        while in_flight:
            number = next(iter(in_flight))
            if (in_flight[number], number) >= self._newest_delivered:
                break
            window_s = min(self.least_rtt_s / 4 * self._reorder_steps, smoothed_rtt_s)
            is_sure = recovering or len(self._sacked) >= DUPLICATE_THRESHOLD
            if is_sure and not self._reordering_seen:
                window_s = 0.0
            lost_at = in_flight[number] + self._newest_rtt_s + window_s
            if lost_at > now:
                return lost_at
            self._declare_lost(number)
        return math.inf

    def on_timeout(self, now: float) -> None:
        """The first segment is lost, and so is any that has had a round trip to arrive."""
        for number, sent_at in list(self.in_flight.items()):
            if number == self.unacknowledged or now - sent_at >= self._newest_rtt_s:
                self._declare_lost(number)

    def forget_losses(self, now: float) -> None:
        """What was declared lost is on its way after all."""
        for number in sorted(self._lost):
            self.in_flight[number] = now
            # Its time is no longer true, so like a resent one it must give no sample.
            self.first_resent_at.setdefault(number, now)
        self._lost.clear()

    def _declare_lost(self, number: int) -> None:
        del self.in_flight[number]
        self._lost.add(number)
        heappush(self._lost_heap, number)

    def _deliver(self, now: float, number: int, sent_before: float = math.inf) -> None:
        self.delivered += 1
        sent_at = self.in_flight.pop(number, None)
        was_resent = self.first_resent_at.pop(number, None) is not None
        if number > self._highest_delivered:
            self._highest_delivered = number
        elif not was_resent:
            self._reordering_seen = True
        if sent_at is None:
            self._lost.discard(number)
            return
        rtt_s = now - sent_at
        if not was_resent:
            self.rtt_s = rtt_s
            if rtt_s < self.least_rtt_s:
                self.least_rtt_s = rtt_s
        elif sent_at > sent_before or rtt_s < self.least_rtt_s - RESOLUTION_S:
            return  # It was an earlier copy that arrived.
        if (sent_at, number) > self._newest_delivered:
            self._newest_delivered, self._newest_rtt_s = (sent_at, number), rtt_s
