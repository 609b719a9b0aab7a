"""Holds a share of a bottleneck against traffic that fills its queue whatever we do.

A sender that reacts to delay starves beside one that reacts only to loss. So once yielding has
failed to drain the queue, the tunnel keeps a floor under its rate. The floor is less than half
the bottleneck: when the other traffic leaves, the queue drains, and that ends the contest.
"""

import math

STARVED_SHARE = 0.3
LARGEST_SHARE = 0.42
SMALLEST_SHARE = 0.05
LOSS_BACK_OFF = 0.9
PATIENCE_SLOTS = 150
RECOVERY_PER_SLOT = 0.001
LINGER_SLOTS = 500  # The other traffic's own back-off may empty the queue for this long.
FOREIGN_SLOTS = 12  # A longer queue than any overlay node pays for.
RISING_LOOPS = 3.0  # Patience with such a queue, if it is still growing.
# Three floors would keep the queue full by themselves. Tunnels that met the same rival began
# together, so they all pause together, and then see whether it is still there.
ROUND_SLOTS = 10_000
TRUCE_SLOTS = 700
REMATCH_SLOTS = 2500


class Competition:
    def __init__(self, slot: float) -> None:
        self.active = False
        self._slot = slot
        self._share = LARGEST_SHARE
        self._crowded_since = math.inf
        self._crowded_at = -math.inf
        self._highest_price = 0.0
        self._began_at = 0.0
        self._contested_at = -math.inf
        self._backed_off_at = -math.inf
        self._overflowed_at = -math.inf

    def is_foreign(self, price: float) -> bool:
        return price > FOREIGN_SLOTS * self._slot

    def note_overflow(self, now: float) -> None:
        self._overflowed_at = now

    def overflows(self, now: float) -> bool:
        """A short buffer never grows dear, but only traffic that ignores delay fills it."""
        return now - self._overflowed_at < LINGER_SLOTS * self._slot

    def observe(self, now: float, price: float, crowded: bool, share: float, loop: float) -> None:
        """`crowded`: we want the tunnel and its price is too high. `share`: what we have of it."""
        if not crowded:
            self._crowded_since, self._highest_price = math.inf, 0.0
            if now - self._crowded_at > LINGER_SLOTS * self._slot or self._is_truce(now):
                self.active, self._share = False, LARGEST_SHARE
            return
        self._crowded_at = now
        is_rising = price > self._highest_price and self.is_foreign(price)
        self._highest_price = max(self._highest_price, price)
        if price < 0.6 * self._highest_price and not self.overflows(now):  # Our own is draining.
            self._crowded_since, self._highest_price = now, price
        self._crowded_since = min(self._crowded_since, now)
        patience = PATIENCE_SLOTS * self._slot + loop
        if is_rising:
            patience = min(patience, RISING_LOOPS * loop)
        if share < STARVED_SHARE and now - self._crowded_since > patience and not self.active:
            self.active = True
            if now - self._contested_at > REMATCH_SLOTS * self._slot:
                self._began_at = now
        if self.active:
            self._contested_at = now

    def floor_share(self, now: float, elapsed: float, lost: bool, loop: float) -> float:
        """Many competitors mean frequent loss, and so a smaller share."""
        if not self.active:
            return 0.0
        if lost and now - self._backed_off_at > loop:
            self._backed_off_at = now
            self._share = max(self._share * LOSS_BACK_OFF, SMALLEST_SHARE)
        self._share = min(self._share + RECOVERY_PER_SLOT * elapsed / self._slot, LARGEST_SHARE)
        return SMALLEST_SHARE if self._is_truce(now) else self._share

    def _is_truce(self, now: float) -> bool:
        slots = (now - self._began_at) / self._slot
        return self.active and slots % (ROUND_SLOTS + TRUCE_SLOTS) > ROUND_SLOTS
