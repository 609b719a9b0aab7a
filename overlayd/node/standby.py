"""Moves a network to its standby peer while the peer that owns it is unreachable."""

import logging
import math
from collections.abc import Callable

from overlayd.node.directory import Directory
from overlayd.node.outbox import Outbox
from overlayd.node.peer import Peer
from overlayd.node.timers import Timer, Timers

WATCH_S = 0.2


class Standby(Timer):
    """Watches the peers that own or stand by for a network, and tells the directory."""

    def __init__(
        self,
        directory: Directory,
        outbox: Outbox,
        timers: Timers,
        is_reachable: Callable[[Peer], bool],
        on_change: Callable[[], None],
    ) -> None:
        self._directory = directory
        self._outbox = outbox
        self._timers = timers
        self._is_reachable = is_reachable
        self._on_change = on_change
        self._owners: dict[Peer, list[Peer]] = {}  # Of each standby peer's networks.
        self._taken: set[tuple[Peer, Peer]] = set()

    def configure(self, now: float) -> None:
        directory = self._directory
        self._owners = {
            peer: list(dict.fromkeys(filter(None, map(directory.owner_of_network, networks))))
            for peer in directory.peers.values()
            if (networks := peer.settings.standby_networks)
        }
        self._timers.wake_by(self, now)

    def wake(self, now: float) -> float:
        watched = set(self._owners).union(*self._owners.values())
        absent = frozenset(peer for peer in watched if not self._is_reachable(peer))
        if absent != self._directory.absent:
            self._directory.set_absent(absent)
            self._on_change()
            self._log_changes(absent)
        return now + WATCH_S if watched else math.inf

    def _log_changes(self, absent: frozenset[Peer]) -> None:
        taken = {
            (standby, owner)
            for standby, owners in self._owners.items()
            for owner in owners
            if owner in absent and standby not in absent
        }
        for standby, owner in taken - self._taken:
            text = f"{standby.name} stands in for {owner.name}, which is unreachable"
            self._outbox.log(logging.WARNING, text)
        for standby, owner in self._taken - taken:
            self._outbox.log(logging.INFO, f"{standby.name} no longer stands in for {owner.name}")
        self._taken = taken
