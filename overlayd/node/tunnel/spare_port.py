"""When to dial from a second port as well.

A router that forwards a datagram before its NAT rule is in place remembers that flow as one not
to translate, and each retry renews the entry. Only a flow from another port gets past it.
"""

import math

from overlayd.node.wiring import Path

SILENCE_S = 5.0
LEAST_GAP_S = 2.0
RETRIES_APART = 4  # Where retries are slow, as on a metered uplink, so are these.
#: A spare port can meet the same fate, so a few take turns, and each rests until NATs forget it.
SPARE_PORTS = 4
TURN_S = 15.0


class SparePort:
    """Paces one kind of attempt."""

    def __init__(self) -> None:
        self._next_at = -math.inf

    def paths(self, path: Path, silent_s: float, retry_s: float, now: float) -> list[Path]:
        """The usual port comes first, so that it is kept if both work."""
        if silent_s < SILENCE_S or now < self._next_at:
            return [path]
        self._next_at = now + max(LEAST_GAP_S, RETRIES_APART * retry_s)
        return [path, path._replace(spare=int(now / TURN_S) % SPARE_PORTS + 1)]
