"""One peer's sessions, counters and replay windows."""

import os
from collections import defaultdict
from dataclasses import dataclass

from overlayd.protocol import wire
from overlayd.protocol.handshake import BOOT_BYTES
from overlayd.protocol.replay import ReplayWindow
from overlayd.protocol.session import Session

# Cells take many ways at once, so far more of them are overtaken than datagrams in one tunnel.
_CELL_HOLES = 4096
_REMEMBERED_BOOTS = 32


@dataclass(slots=True, eq=False)
class Lease:
    """A session and its standing."""

    session: Session
    made_at: float
    initiated: bool
    confirmed: bool  # The peer has shown that it holds the keys, so it was no replay.


class Keyring:
    """Counters run on across sessions, so a rekey is invisible to loss detection."""

    def __init__(self) -> None:
        self.boot = os.urandom(BOOT_BYTES)  # Tells the peer when our counters start again.
        self.remote_boot: bytes | None = None
        self.current: Lease | None = None
        self.leases: list[Lease] = []
        self.handshakes = 0
        self.counters: defaultdict[int, int] = defaultdict(int)
        self.windows: dict[int, ReplayWindow] = {}
        self._attempts: dict[bytes, ReplayWindow | None] = {}  # None: that boot is over.

    def window(self, lane: int) -> ReplayWindow:
        window = self.windows.get(lane)
        if window is None:
            window = ReplayWindow(_CELL_HOLES) if lane == wire.CELL_LANE else ReplayWindow()
            self.windows[lane] = window
        return window

    def seal(self, lane: int, body: bytes, first_byte: int = wire.SEALED) -> bytes | None:
        if self.current is None:
            return None
        counter = self.counters[lane]
        self.counters[lane] = counter + 1
        return self.current.session.seal(lane, counter, body, first_byte)

    def seal_burst(self, lane: int, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """One datagram for each item, numbered from `counters[lane]`. It needs a session."""
        assert self.current is not None
        counter = self.counters[lane]
        self.counters[lane] = counter + len(items)
        if len(items) == 1:
            return [self.current.session.seal(lane, counter, prefix + items[0])]
        return self.current.session.seal_burst(lane, counter, prefix, items)

    def seal_cells(self, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """Like `seal_burst`, but end to end, for relays to carry."""
        assert self.current is not None
        counter = self.counters[wire.CELL_LANE]
        self.counters[wire.CELL_LANE] = counter + len(items)
        return self.current.session.seal_cells(counter, prefix, items)

    def accept_attempt(self, boot: bytes, attempt: int) -> bool:
        """Whether an initiation is new. No clock is involved, so none can be wrong."""
        if boot not in self._attempts:
            if len(self._attempts) >= _REMEMBERED_BOOTS:
                del self._attempts[next(old for old in self._attempts if old != self.remote_boot)]
            self._attempts[boot] = ReplayWindow(max_holes=16)
        window = self._attempts[boot]
        return window is not None and window.accept(attempt)

    def meet_boot(self, boot: bytes) -> bool:
        """Note which run of the peer is speaking; True if it is not the one we knew."""
        if boot == self.remote_boot:
            return False
        if self.remote_boot in self._attempts:
            self._attempts[self.remote_boot] = None
        self.remote_boot = boot
        self.windows.clear()
        return True
