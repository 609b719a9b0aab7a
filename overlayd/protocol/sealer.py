"""The one owner of nonces."""

from collections.abc import Mapping
from itertools import repeat
from operator import add

from overlayd.protocol.keys import CELL_PAD, DATAGRAM_PAD, NONCE, WHOLE_HEADER, Keys, burst_headers
from overlayd.protocol.wire import CELL_HEADER, CELL_LANE, COUNTER_MASK, HEADER, SEALED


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
        header = HEADER.pack(first_byte, keys.remote_index, lane, self._take(lane, 1))
        return header + keys.encrypt(header + DATAGRAM_PAD, body, None)

    def seal_burst(self, lane: int, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """One datagram for each item, with `prefix` before it."""
        if len(items) == 1:
            return [self.seal(lane, prefix + items[0])]
        first = self._take(lane, len(items))
        headers = burst_headers(self._keys.remote_index, lane, first, len(items))
        bodies = map(add, repeat(prefix), items)
        sealed = map(self._keys.encrypt, map(NONCE.pack, headers), bodies, repeat(None))
        return list(map(add, map(WHOLE_HEADER.pack, headers), sealed))

    def seal_cells(self, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """Like `seal_burst`, but end to end, for relays to carry."""
        pack, encrypt, index = CELL_HEADER.pack, self._keys.encrypt, self._keys.remote_index
        return [
            (header := pack(index, number & COUNTER_MASK))
            + encrypt(header + CELL_PAD, prefix + item, None)
            for number, item in enumerate(items, self._take(CELL_LANE, len(items)))
        ]

    def _take(self, lane: int, count: int) -> int:
        first = self._counters.get(lane, 0)
        self._counters[lane] = first + count
        self.sealed += count
        return first & COUNTER_MASK
