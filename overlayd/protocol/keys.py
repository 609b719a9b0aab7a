"""The keys of one handshake, and opening what was sealed with them. `sealer` does the sealing."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from overlayd.protocol.wire import CELL_HEADER, COUNTER_MASK, HEADER, SEALED

# A nonce is the clear header, which authenticates it, padded so that the two kinds never meet.
DATAGRAM_PAD = bytes(12 - HEADER.size)
CELL_PAD = b"\xff" * (12 - CELL_HEADER.size)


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
        pack, decrypt, index = HEADER.pack, self._decrypt, self.local_index
        starts = range(0, len(data), size)
        try:
            bodies = [
                decrypt(header + DATAGRAM_PAD, data[start + 8 : start + size], None)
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
                decrypt(header + CELL_PAD, cell[6:], None)
                for number, cell in enumerate(cells, counter)
                if cell.startswith(header := pack(index, number & COUNTER_MASK))
            ]
        except InvalidTag:
            return None
        return messages if len(messages) == len(cells) else None
