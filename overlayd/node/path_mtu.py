"""Finds the largest datagram that a tunnel passes, by probing and with no ICMP (RFC 8899)."""

import math

ASSUMED_BYTES = 1200  # Until a probe has answered. IPv6 promises a little more.
SMALLEST_BYTES = 512
PRECISION_BYTES = 4
LADDER_STEPS = 4
RETRY_LARGER_S = 30.0
ROUND_TIMEOUT_S = 3.0
SUSPICIOUS_LOSSES = 4


class PathMtu:
    """Sizes are of the UDP payload."""

    def __init__(self, ceiling_bytes: int) -> None:
        self.size_bytes = min(ASSUMED_BYTES, ceiling_bytes)
        self.settled = False
        self.next_round_at = -math.inf
        self._ceiling_bytes = ceiling_bytes
        self._passes = 0
        self._fails = ceiling_bytes + 1
        self._rounds = 0
        self._outstanding: set[int] = set()
        self._failed: list[int] = []
        self._large_losses = 0

    def next_round(self, now: float) -> list[int]:
        """The sizes to probe now, largest first."""
        if now < self.next_round_at:
            return []
        self.next_round_at = now + ROUND_TIMEOUT_S
        low, high = max(self._passes, SMALLEST_BYTES), self._fails - 1
        # Most paths pass the largest size, so the first round tries nothing else.
        steps = range(LADDER_STEPS if self._rounds else 1)
        self._outstanding = {high - (high - low) * step // LADDER_STEPS for step in steps}
        if self._rounds:  # One lost probe may be chance, so the size that failed is tried again.
            self._outstanding.add(min(self._fails, self._ceiling_bytes))
        self._failed = []
        return sorted(self._outstanding, reverse=True)

    def on_probe(self, now: float, size_bytes: int, passed: bool) -> None:
        if size_bytes not in self._outstanding:
            return
        self._outstanding.remove(size_bytes)
        if not passed:
            self._failed.append(size_bytes)
        elif size_bytes > self._passes:
            self._passes = size_bytes
            self.size_bytes = max(self.size_bytes, size_bytes)
        if not self._outstanding:
            self._end_round(now)

    def on_data(self, largest_delivered_bytes: int, lost_sizes: list[int]) -> None:
        """Large datagrams that vanish while small ones arrive mean that the path has narrowed."""
        if largest_delivered_bytes >= max(lost_sizes, default=self.size_bytes - 64):
            self._large_losses = 0
        else:
            self._large_losses += sum(size > SMALLEST_BYTES for size in lost_sizes)
        if self._large_losses >= SUSPICIOUS_LOSSES and self.settled:
            self._large_losses = 0
            self.settled = False
            self._passes, self._fails, self._rounds = 0, self._ceiling_bytes + 1, 0
            self.next_round_at = -math.inf

    def _end_round(self, now: float) -> None:
        self._rounds += 1
        above = [size for size in self._failed if size > self._passes]
        self._fails = min(above, default=self._ceiling_bytes + 1)
        floor_bytes = max(self._passes, SMALLEST_BYTES)
        if self._fails <= self.size_bytes:
            unproven = self._rounds == 1 and self._fails > ASSUMED_BYTES
            self.size_bytes = ASSUMED_BYTES if unproven else floor_bytes
        self.next_round_at = now
        if self._passes == self._ceiling_bytes:
            self.settled, self.next_round_at = True, math.inf
        elif self._fails - floor_bytes <= PRECISION_BYTES:
            self.settled, self.next_round_at = True, now + RETRY_LARGER_S
            self._fails, self._rounds = self._ceiling_bytes + 1, 0
