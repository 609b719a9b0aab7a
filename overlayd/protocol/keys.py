"""The keys of one handshake, and opening what was sealed with them. `sealer` does the sealing."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from overlayd.protocol.wire import CELL_HEADER, COUNTER_MASK, HEADER, SEALED

# A nonce is the clear header, which authenticates it, padded so that the two kinds never meet.
DATAGRAM_PAD = bytes(12 - HEADER.size)
CELL_PAD = b"\xff" * (12 - CELL_HEADER.size)
# For bursts, a header is one number, so that no Python code runs for each datagram.
WHOLE_HEADER = Struct("!Q")
NONCE = Struct("!Q4x")


def burst_headers(index: int, lane: int, first: int, count: int) -> Sequence[int]:
    base = int.from_bytes(HEADER.pack(SEALED, index, lane, 0))
    if first + count <= COUNTER_MASK:
        return range(base + first, base + first + count)
    return [base + (number & COUNTER_MASK) for number in range(first, first + count)]


@lru_cache(maxsize=256)
def _datagram_layout(size: int) -> Struct:
    return Struct(f"!Q{size - HEADER.size}s")


class Keys:
    """One key for each direction, and the index by which each end finds them."""

    __slots__ = ("_decrypt", "encrypt", "local_index", "remote_index")

    def __init__(
        self, send_key: bytes, receive_key: bytes, local_index: int, remote_index: int
    ) -> None:
        self.encrypt = AESGCM(send_key).encrypt
        self._decrypt = AESGCM(receive_key).decrypt
        self.local_index = local_index
        self.remote_index = remote_index

    def open(self, datagram: bytes) -> bytes | None:
        try:
            return self._decrypt(datagram[:8] + DATAGRAM_PAD, datagram[8:], None)
        except InvalidTag:
            return None

    def open_burst(self, data: bytes, size: int, lane: int, counter: int) -> list[bytes] | None:
        """Open datagrams of `size` bytes laid end to end, if all are good and consecutive."""
        whole_bytes = len(data) - len(data) % size
        parts = list(_datagram_layout(size).iter_unpack(memoryview(data)[:whole_bytes]))
        if rest := data[whole_bytes:]:
            if len(rest) < HEADER.size:
                return None
            parts.append(_datagram_layout(len(rest)).unpack(rest))
        headers, sealed = zip(*parts, strict=True)
        if headers != tuple(burst_headers(self.local_index, lane, counter, len(parts))):
            return None
        try:
            return list(map(self._decrypt, map(NONCE.pack, headers), sealed, repeat(None)))
        except InvalidTag:
            return None

    def open_cells(self, cells: list[bytes], counter: int) -> list[bytes] | None:
        """Open cells, if all are good and consecutive."""
        pack, decrypt, index = CELL_HEADER.pack, self._decrypt, self.local_index
        try:
            messages = [
                decrypt(header + CELL_PAD, cell[6:], None)
                for number, cell in enumerate(cells, counter)
                if cell.startswith(header := pack(index, number & COUNTER_MASK))
            ]
        except InvalidTag:
            return None
        return messages if len(messages) == len(cells) else None
