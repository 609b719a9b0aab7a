"""The one owner of nonces."""

from collections.abc import Mapping

from overlayd.protocol.keys import CELL_PAD, DATAGRAM_PAD, Keys
from overlayd.protocol.wire import CELL_HEADER, CELL_LANE, COUNTER_MASK, HEADER, SEALED

_pack_header = HEADER.pack


class Sealer:
    """Seals all that goes to one peer. Keys that it is given must serve no other sealer.

    Each lane's counter runs on across new keys, so loss detection does not notice them.
    """

    __slots__ = ("_counters", "_keys", "sealed")

    def __init__(self, keys: Keys, counters: Mapping[int, int] | None = None) -> None:
        self._counters = dict(counters or {})
        self.use(keys)

    def use(self, keys: Keys) -> None:
        self._keys = keys
        self.sealed = 0  # With these keys. They must be replaced before a counter can come round.

    def next_counter(self, lane: int) -> int:
        return self._counters.get(lane, 0)

    def seal(self, lane: int, body: bytes, first_byte: int = SEALED) -> bytes:
        keys = self._keys
        header = _pack_header(first_byte, keys.remote_index, lane, self._take(lane, 1))
        return keys.seal(header, DATAGRAM_PAD, b"", [body])[0]

    def seal_burst(self, lane: int, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """One datagram for each item, with `prefix` before it."""
        keys = self._keys
        header = _pack_header(SEALED, keys.remote_index, lane, self._take(lane, len(items)))
        return keys.seal(header, DATAGRAM_PAD, prefix, items)

    def seal_cells(self, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """Like `seal_burst`, but end to end, for relays to carry."""
        keys = self._keys
        header = CELL_HEADER.pack(keys.remote_index, self._take(CELL_LANE, len(items)))
        return keys.seal(header, CELL_PAD, prefix, items)

    def _take(self, lane: int, count: int) -> int:
        first = self._counters.get(lane, 0)
        self._counters[lane] = first + count
        self.sealed += count
        return first & COUNTER_MASK
