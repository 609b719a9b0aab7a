"""The keys of one handshake, and opening what was sealed with them. `sealer` does the sealing."""

from overlayd.protocol.cipher import new_cipher
from overlayd.protocol.wire import CELL_HEADER, COUNTER_MASK, HEADER, SEALED

# These differ, so that the nonces of the two kinds never meet.
DATAGRAM_PAD = bytes(12 - HEADER.size)
CELL_PAD = b"\xff" * (12 - CELL_HEADER.size)


class Keys:
    """One key for each direction, and the index by which each end finds them."""

    __slots__ = ("_open", "_open_joined", "local_index", "remote_index", "seal")

    def __init__(
        self, send_key: bytes, receive_key: bytes, local_index: int, remote_index: int
    ) -> None:
        receiving = new_cipher(receive_key)
        self.seal = new_cipher(send_key).seal
        self._open, self._open_joined = receiving.open, receiving.open_joined
        self.local_index = local_index
        self.remote_index = remote_index

    def open(self, datagram: bytes) -> bytes | None:
        bodies = self._open(datagram[:8], DATAGRAM_PAD, [datagram])
        return bodies[0] if bodies else None

    def open_burst(self, data: bytes, size: int, lane: int, counter: int) -> list[bytes] | None:
        """Open datagrams of `size` bytes laid end to end, if all are good and consecutive."""
        header = HEADER.pack(SEALED, self.local_index, lane, counter)
        return self._open_joined(header, DATAGRAM_PAD, data, size)

    def open_cells(self, cells: list[bytes], counter: int) -> list[bytes] | None:
        """Open cells, if all are good and consecutive."""
        header = CELL_HEADER.pack(self.local_index, counter & COUNTER_MASK)
        return self._open(header, CELL_PAD, cells)
