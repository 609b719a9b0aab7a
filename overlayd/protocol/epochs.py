"""An epoch is a random name for one node's memory of one peer. A new one says "I have forgotten".

Its first half is fixed, which tells a peer within the handshake that this node is later than the
first release. That release draws all eight bytes at random.
"""

import os
from typing import NamedTuple

EPOCH_BYTES = 8
_MARK = bytes.fromhex("9e4f5202")


class Epochs(NamedTuple):
    """The two that a session is between."""

    local: bytes
    remote: bytes


def new_epoch() -> bytes:
    return _MARK + os.urandom(EPOCH_BYTES - len(_MARK))


def is_first_release(epoch: bytes) -> bool:
    return not epoch.startswith(_MARK)
