"""Cuts a body that is too large for its tunnel, and joins it again at the far end."""

from overlayd.node.drops import Drops
from overlayd.protocol import wire

_PIECE_START = wire.LEAD.size + wire.FRAGMENT_PLACE.size
_LARGEST_BODY_BYTES = 0xFFFF


def cut(body: bytes, datagram_bytes: int) -> list[bytes]:
    """Pieces of nearly equal size, each with its place."""
    room_bytes = datagram_bytes - wire.SEAL_BYTES - _PIECE_START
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

    def take(self, counter: int, fragment: bytes) -> bytes | None:
        """Returns the whole body after its last piece."""
        if len(fragment) <= _PIECE_START:
            self._drops.drop("malformed")
            return None
        index, total = wire.FRAGMENT_PLACE.unpack_from(fragment, wire.LEAD.size)
        in_turn = (counter, index) == self._expected and bool(self._pieces)
        if not in_turn or sum(map(len, self._pieces)) > _LARGEST_BODY_BYTES:
            self._drops.drop("incomplete_fragments", len(self._pieces) + bool(index))
            self._pieces = []
            if index:
                return None
        self._pieces.append(fragment[_PIECE_START:])
        self._expected = (counter + 1) & wire.COUNTER_MASK, index + 1
        if index + 1 < total:
            return None
        whole, self._pieces = b"".join(self._pieces), []
        return whole
