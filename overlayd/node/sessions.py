"""The node's table of sessions, and what follows when one begins or ends."""

import secrets
from collections.abc import Callable

from overlayd.node.context import Context
from overlayd.node.peer import Peer
from overlayd.node.session.keyring import Lease
from overlayd.protocol.handshake import Initiator

#: Of each kind, for one peer. Old sessions stay open for datagrams still on their way.
MAX_CONFIRMED = 4
MAX_UNCONFIRMED = 16
#: Long before a 32-bit counter could come round to a nonce that was used.
REKEY_DATAGRAMS = 1 << 29
LAST_DATAGRAM = 1 << 30


class Sessions:
    def __init__(
        self,
        context: Context,
        on_restart: Callable[[Peer, float], None],
        on_session: Callable[[Peer, float], None],
    ) -> None:
        self.leases: dict[int, tuple[Peer, Lease]] = {}
        self.attempts: dict[int, tuple[Peer, Initiator]] = {}
        self._context = context
        self._on_restart = on_restart
        self._on_session = on_session

    def free_index(self) -> int:
        while True:  # The limits on peers and their sessions leave part of the range free.
            index = secrets.randbits(16)
            if index not in self.leases and index not in self.attempts:
                return index

    def add(self, peer: Peer, lease: Lease) -> None:
        self.leases[lease.session.local_index] = peer, lease
        peer.keys.leases.append(lease)
        unconfirmed = [other for other in peer.keys.leases if not other.confirmed]
        self._remove(peer, unconfirmed[:-MAX_UNCONFIRMED])

    def confirm(self, peer: Peer, lease: Lease, now: float) -> None:
        keys, boot = peer.keys, lease.session.remote_boot
        lease.confirmed = True
        was_known = keys.remote_boot is not None
        if keys.meet_boot(boot):
            self._remove(peer, [old for old in keys.leases if old.session.remote_boot != boot])
            if was_known:
                self._on_restart(peer, now)
        keys.current = lease
        keys.handshakes += 1
        others = [old for old in keys.leases if old.confirmed and old is not lease]
        self._remove(peer, others[: 1 - MAX_CONFIRMED])
        for tunnel in peer.tunnels:
            if lease.initiated or not tunnel.up:
                tunnel.probe_now(now)
        self._on_session(peer, now)

    def expire(self, peer: Peer, now: float) -> None:
        rekey_s = self._context.settings.rekey_s
        made_before = now - max(3 * rekey_s, rekey_s + 60)
        spent = [
            lease
            for lease in peer.keys.leases
            if lease.made_at < made_before or lease.session.sealed > LAST_DATAGRAM or peer.closed
        ]
        self._remove(peer, spent)
        if peer.keys.current is None:
            for tunnel in peer.up_tunnels:
                tunnel.go_down(now)

    def _remove(self, peer: Peer, leases: list[Lease]) -> None:
        for lease in leases:
            del self.leases[lease.session.local_index]
            peer.keys.leases.remove(lease)
            if lease is peer.keys.current:
                peer.keys.current = None
