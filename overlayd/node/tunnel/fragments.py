"""Cuts a body that is too large for its tunnel, and joins it again at the far end."""

from overlayd.node.drops import Drops
from overlayd.protocol import wire
from overlayd.protocol.body import PIECE_START, Fragment
from overlayd.protocol.sizes import total_bytes


def cut(body: bytes, datagram_bytes: int) -> list[bytes]:
    """Pieces of nearly equal size, each with its place."""
    room_bytes = datagram_bytes - wire.SEAL_BYTES - PIECE_START
    total = -(-len(body) // room_bytes)
    size = -(-len(body) // total)
    return [
        wire.FRAGMENT_PLACE.pack(index, total) + body[index * size : (index + 1) * size]
        for index in range(total)
    ]


class Reassembly:
    """The pieces of one body. They are sent back to back, so any other order is a loss."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._pieces: list[bytes] = []
        self._expected = (0, 0)

    def take(self, counter: int, fragment: Fragment) -> bytes | None:
        """Returns the whole body after its last piece."""
        in_turn = (counter, fragment.place) == self._expected and bool(self._pieces)
        size_bytes = len(fragment.piece) + in_turn * total_bytes(self._pieces)
        if size_bytes > wire.LARGEST_BODY_BYTES:
            self._drops.drop("malformed", len(self._pieces) + 1)
            self._pieces = []
            return None
        if not in_turn:
            self._drops.drop("incomplete_fragments", len(self._pieces) + bool(fragment.place))
            self._pieces = []
            if fragment.place:
                return None
        self._pieces.append(fragment.piece)
        self._expected = (counter + 1) & wire.COUNTER_MASK, fragment.place + 1
        if fragment.place + 1 < fragment.total:
            return None
        whole, self._pieces = b"".join(self._pieces), []
        return whole
