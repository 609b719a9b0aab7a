"""The keys of one handshake, and sealing with them."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from overlayd.protocol.wire import CELL_HEADER, COUNTER_MASK, HEADER, SEALED

# A nonce is the clear header, which authenticates it, padded so that the two kinds never meet.
_DATAGRAM_PAD = bytes(12 - HEADER.size)
_CELL_PAD = b"\xff" * (12 - CELL_HEADER.size)


class Session:
    """The caller supplies counters, and must never repeat one on a lane."""

    __slots__ = ("_decrypt", "_encrypt", "local_index", "remote_boot", "remote_index", "sealed")

    def __init__(
        self,
        send_key: bytes,
        receive_key: bytes,
        local_index: int,
        remote_index: int,
        remote_boot: bytes,
    ) -> None:
        self._encrypt = AESGCM(send_key).encrypt
        self._decrypt = AESGCM(receive_key).decrypt
        self.local_index = local_index
        self.remote_index = remote_index
        self.remote_boot = remote_boot
        self.sealed = 0

    def seal(self, lane: int, counter: int, body: bytes, first_byte: int = SEALED) -> bytes:
        self.sealed += 1
        header = HEADER.pack(first_byte, self.remote_index, lane, counter & COUNTER_MASK)
        return header + self._encrypt(header + _DATAGRAM_PAD, body, None)

    def seal_burst(self, lane: int, counter: int, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """One datagram for each item, with `prefix` before it."""
        self.sealed += len(items)
        pack, encrypt, index = HEADER.pack, self._encrypt, self.remote_index
        return [
            (header := pack(SEALED, index, lane, number & COUNTER_MASK))
            + encrypt(header + _DATAGRAM_PAD, prefix + item, None)
            for number, item in enumerate(items, counter)
        ]

    def seal_cells(self, counter: int, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """Like `seal_burst`, but end to end, for relays to carry."""
        self.sealed += len(items)
        pack, encrypt, index = CELL_HEADER.pack, self._encrypt, self.remote_index
        return [
            (header := pack(index, number & COUNTER_MASK))
            + encrypt(header + _CELL_PAD, prefix + item, None)
            for number, item in enumerate(items, counter)
        ]

    def open(self, datagram: bytes) -> bytes | None:
        try:
            return self._decrypt(datagram[:8] + _DATAGRAM_PAD, datagram[8:], None)
        except InvalidTag:
            return None

    def open_burst(self, data: bytes, size: int, lane: int, counter: int) -> list[bytes] | None:
        """Open datagrams of `size` bytes laid end to end, if all are good and consecutive."""
        pack, decrypt, index = HEADER.pack, self._decrypt, self.local_index
        starts = range(0, len(data), size)
        try:
            bodies = [
                decrypt(header + _DATAGRAM_PAD, data[start + 8 : start + size], None)
                for number, start in enumerate(starts, counter)
                if data.startswith(
                    header := pack(SEALED, index, lane, number & COUNTER_MASK), start
                )
            ]
        except InvalidTag:
            return None
        return bodies if len(bodies) == len(starts) else None

    def open_cells(self, cells: list[bytes], counter: int) -> list[bytes] | None:
        """Open cells, if all are good and consecutive."""
        pack, decrypt, index = CELL_HEADER.pack, self._decrypt, self.local_index
        try:
            messages = [
                decrypt(header + _CELL_PAD, cell[6:], None)
                for number, cell in enumerate(cells, counter)
                if cell.startswith(header := pack(index, number & COUNTER_MASK))
            ]
        except InvalidTag:
            return None
        return messages if len(messages) == len(cells) else None
