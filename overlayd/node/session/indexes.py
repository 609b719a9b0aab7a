"""The short numbers by which a datagram names its keys, and a response its attempt."""

import secrets


class Indexes:
    """An attempt's index passes to the keys that come of it, so one table holds both."""

    def __init__(self) -> None:
        self.holders: dict[int, object] = {}

    def free(self) -> int:
        while True:  # The limits on peers and their keys leave part of the range free.
            if (index := secrets.randbits(16)) not in self.holders:
                return index

    def add(self, index: int, holder: object) -> None:
        self.holders[index] = holder

    def remove(self, index: int) -> None:
        del self.holders[index]
