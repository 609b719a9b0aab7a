"""A token bucket that releases its credit in bursts."""


class Pacer:
    """Opens once `burst` has been earned, and stays open until the credit is spent."""

    __slots__ = ("_at", "_open", "burst", "credit", "depth", "rate")

    def __init__(self, rate: float, depth: float) -> None:
        self.rate = rate
        self.depth = depth
        self.burst = 0.0
        self.credit = depth
        self._open = True
        self._at: float | None = None

    def available(self, now: float) -> float:
        if now != self._at:
            if self._at is not None:
                self.credit = min(self.credit + (now - self._at) * self.rate, self.depth)
            self._at = now
            if self.credit > self.burst:
                self._open = True
        return self.credit if self._open else 0.0

    def spend(self, size: float) -> None:
        self.credit -= size
        if self.credit <= 0:
            self._open = False

    def take(self, now: float) -> bool:
        """Spend one token, if a whole one is there."""
        if self.available(now) < 1:
            return False
        self.credit -= 1
        return True

    def opens_at(self, now: float) -> float:
        return now if self.available(now) > 0 else now + (self.burst - self.credit) / self.rate
