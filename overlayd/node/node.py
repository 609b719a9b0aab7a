"""One overlay node. It does no I/O and reads no clock."""

import logging
import math
import random
from collections.abc import Mapping, Sequence

from overlayd.node.budgets import Budgets
from overlayd.node.contact import ContactParts
from overlayd.node.describe import describe_key, describe_peer, describe_uplink
from overlayd.node.directory import Directory
from overlayd.node.drops import Drops
from overlayd.node.forward.dispatch import Neighbours
from overlayd.node.forward.forwarder import Forwarder
from overlayd.node.mode import mode_of
from overlayd.node.neighbours.backlogs import Backlog, BacklogExchange
from overlayd.node.neighbours.routes import RouteTable
from overlayd.node.outbox import Outbox
from overlayd.node.peer import Peer, TunnelParts
from overlayd.node.receiver import Receiver
from overlayd.node.sessions import Sessions
from overlayd.node.settings import NodeSettings, PeerSettings
from overlayd.node.snapshot import NodeSnapshot
from overlayd.node.standby import Standby
from overlayd.node.timers import Timers
from overlayd.node.tunnel.rules import TunnelRules
from overlayd.node.tunnel.tunnel import Tunnel
from overlayd.node.wiring import Path
from overlayd.protocol import wire
from overlayd.routing.choice import Routing

REDIALS_PER_S = 6
REDIAL_BURST = 30
STALL_S = 0.03  # A call that comes this late means that the process was not running.
LAZY_S = 0.002


class Node:
    """Feed it packets, call `advance`, then drain and clear `transmits`, `frames` and `events`.

    `now` is in seconds, from any clock that never runs backward.
    """

    def __init__(
        self, settings: NodeSettings, routing: Routing, now: float, seed: int | None = None
    ) -> None:
        self._settings = settings
        self._outbox = outbox = Outbox()
        self._drops = drops = Drops()
        self._timers = timers = Timers()
        self._rng = random.Random(seed)  # For ties and timers; never for anything secret.
        self.transmits, self.frames, self.events = outbox.transmits, outbox.frames, outbox.events
        self._directory = directory = Directory()
        self._rules = TunnelRules()
        self._routes = routes = RouteTable(timers, outbox, directory, self._on_routes)
        self._backlogs = BacklogExchange(timers, directory, self._advertised)
        neighbours = Neighbours(routes, self._backlogs)
        self._forwarder = Forwarder(directory, neighbours, outbox, drops, timers, self._rng)
        redials = Budgets(REDIALS_PER_S, REDIAL_BURST)
        parts = ContactParts(routes, self._forwarder, self._rules, outbox, redials)
        self._sessions = Sessions(settings.private_key, directory, parts, timers, drops)
        self._receiver = Receiver(drops, self._sessions, self._forwarder, neighbours)
        self._standby = Standby(
            directory, outbox, timers, routes.is_reachable, self._forwarder.reroute_flows
        )
        self._next_label = 0
        self._deadline = math.inf
        self._awaits_answer = False
        self.reconfigure(settings, routing, now)

    def reconfigure(self, settings: NodeSettings, routing: Routing, now: float) -> None:
        """Apply any change but that of the private key. What did not change is not disturbed."""
        self._forwarder.dispatcher.catch_up()
        old, peers, mode = self._settings, self._directory.peers, mode_of(routing)
        self._uses_estimator = routing.policy.uses_estimator
        self._settings = settings
        self._outbox.configure(settings)
        self._limited = [
            each for each in self._outbox.uplinks.values() if each.settings.monthly_limit_bytes
        ]
        self._rules.configure(settings, mode, routing.estimator)
        self._routes.configure(settings, mode)
        self._backlogs.configure(settings, mode)
        kept = {peer.public_key for peer in settings.peers}
        for key in [key for key in peers if key not in kept]:
            self._remove_peer(peers.pop(key), now)
        for wanted in settings.peers:
            peer = peers.get(wanted.public_key) or self._add_peer(wanted)
            peer.configure(wanted, [uplink.name for uplink in settings.uplinks], now)
            self._sessions.of(peer).configure(settings.rekey_s, now)
            self._routes.checks[peer].review(now)
        self._directory.index([address.packed for address in settings.addresses])
        self._forwarder.configure(settings, mode, routing)
        self._standby.configure(now)
        changed = set(old.uplinks).symmetric_difference(settings.uplinks)
        self._review_uplinks({uplink.name for uplink in changed}, now)
        for tunnel in self._tunnels().values():
            if _measures(old, tunnel) != _measures(settings, tunnel):
                tunnel.move(tunnel.path)
        self._routes.changed(now)

    def from_tun(self, frames: list[bytes], now: float) -> None:
        """Take frames, each a virtio header and a packet or super-packet."""
        self._awaits_answer = self._forwarder.from_tun(frames, now)

    def from_network(
        self,
        data: bytes,
        segment_bytes: int,
        path: Path,
        now: float,
        stamp_bytes: int | None = None,
        waited_s: float = 0.0,
    ) -> None:
        """Take one datagram, or several of `segment_bytes` laid end to end.

        `waited_s` is time that they spent in this host, and that is no sign of congestion.
        """
        self._receiver.receive(data, segment_bytes, path, now, stamp_bytes, waited_s)
        count = -(-len(data) // segment_bytes) if segment_bytes else 1
        framing_bytes = wire.outer_bytes(path.host) + wire.ETHERNET_BYTES
        self._outbox.uplink(path.uplink).count_received(len(data) + count * framing_bytes)

    def advance(self, now: float) -> float:
        """Do all that is due, and return the time by which to call again."""
        timers = self._timers
        if self._awaits_answer:
            self._awaits_answer = False
            if len(self._receiver.unmeasured) <= 1 and now < self._deadline:
                # The answer to a lone packet may be on its way, and bookkeeping would hold it up.
                return min(now + LAZY_S, self._deadline)
        if now > self._deadline + STALL_S:
            self._rules.note_stall(now)
        self._forwarder.dispatcher.catch_up()
        if self._receiver.unmeasured:
            self._receiver.measure()
        if self._limited:
            self._review_limits(now)
        timers.run(now)
        self._deadline = min(self._forwarder.run(now), timers.next_due())
        return self._deadline

    def network_changed(self, now: float) -> None:
        """A link, an address or a route of the host changed, so look at every tunnel."""
        for peer in self._directory.peers.values():
            self._sessions.of(peer).hurry(now)
            for tunnel in peer.tunnels:
                tunnel.probe_eagerly(now)

    def send_failed(self, path: Path, datagrams: Sequence[bytes], reason: str | None) -> None:
        """With no `reason` they were probes for the MTU, whose failure is no fault."""
        framing_bytes = wire.outer_bytes(path.host) + wire.ETHERNET_BYTES
        wire_bytes = sum(map(len, datagrams)) + len(datagrams) * framing_bytes
        self._outbox.uplink(path.uplink).count_unsent(wire_bytes)
        if reason:
            self._drops.drop("send_failed", len(datagrams))
            self._rules.note_send_error(path, reason)

    def month_bytes(self, uplink: str) -> int:
        return self._outbox.uplink(uplink).month_bytes

    def set_month_bytes(self, uplink: str, used_bytes: int, now: float) -> None:
        """Say what an uplink has used of its month, as it was stored or as a new month begins."""
        self._outbox.uplink(uplink).set_month_bytes(used_bytes)
        self._review_limits(now)

    def unreachable_peers(self) -> set[str]:
        peers = self._directory.peers.values()
        return {peer.name for peer in peers if not self._routes.is_reachable(peer)}

    def silent_peers(self) -> set[str]:
        """The names of those that no tunnel leads to."""
        peers = self._directory.peers.values()
        return {peer.name for peer in peers if all(tunnel.is_down for tunnel in peer.tunnels)}

    def count_drop(self, reason: str, packets: int) -> None:
        self._drops.drop(reason, packets)

    def queue_bytes(self) -> dict[str, int]:
        destinations = self._forwarder.destinations
        return {peer.name: each.queue.size_bytes for peer, each in destinations.items()}

    def set_tunnel_backlogs(
        self, backlogs: Mapping[tuple[str, str, str], float], now: float
    ) -> None:
        """Take the true backlog in bytes, by peer, uplink and endpoint."""
        for key, tunnel in self._tunnels().items():
            if key in backlogs and tunnel.estimator.needs_oracle:
                tunnel.estimator.on_queue_lengths(now, backlogs[key])

    def set_rates(
        self, rates: Mapping[tuple[str, str, str, str], float], valid_s: float, now: float
    ) -> None:
        """Take a controller's bytes per second, by peer, uplink, endpoint and destination."""
        tunnels = self._tunnels()
        destinations = {peer.name: each for peer, each in self._forwarder.destinations.items()}
        known = {
            (tunnels[key[:3]], destinations[key[3]]): rate
            for key, rate in rates.items()
            if key[:3] in tunnels and key[3] in destinations and 0 < rate < math.inf
        }
        self._forwarder.dispatcher.set_rates(known, now + valid_s)

    def snapshot(self, now: float) -> NodeSnapshot:
        peers = self._directory.peers.values()
        return NodeSnapshot(
            name=self._settings.name,
            public_key=describe_key(self._sessions.public_key),
            policy=self._settings.policy,
            estimator=self._settings.estimator if self._uses_estimator else None,
            warnings=self._forwarder.dispatcher.warnings(),
            dropped_packets=dict(self._drops.by_reason),
            marked_packets=self._drops.marked_packets,
            control_bytes=self._outbox.control_bytes,
            data_bytes=self._outbox.data_bytes,
            peers=[
                describe_peer(peer, self._sessions.of(peer), self._forwarder, self._routes, now)
                for peer in peers
            ],
            uplinks=list(map(describe_uplink, self._outbox.uplinks.values())),
        )

    def _review_limits(self, now: float) -> None:
        for uplink in self._limited:
            if uplink.review():
                name, is_spent = uplink.settings.name, uplink.terms.is_spent
                news = "has used up its monthly limit" if is_spent else "may carry data again"
                level = logging.WARNING if is_spent else logging.INFO
                self._outbox.log(level, f"uplink {name} {news}")
                self._review_uplinks({name}, now)

    def _review_uplinks(self, changed: set[str], now: float) -> None:
        for peer in self._directory.peers.values():
            peer.review_uplinks(changed, now)

    def _tunnels(self) -> dict[tuple[str, str, str], Tunnel]:
        return {
            (peer.name, name, tunnel.path.endpoint): tunnel
            for peer in self._directory.peers.values()
            for tunnel, name in peer.named_tunnels()
        }

    def _add_peer(self, settings: PeerSettings) -> Peer:
        while self._next_label in self._directory.by_label:
            self._next_label = (self._next_label + 1) % wire.LABEL_SELF
        parts = TunnelParts(self._rules, self._outbox, self._timers, self._drops)
        peer = Peer(settings, self._next_label, self._sessions.new_keyring(), parts, self)
        self._directory.peers[settings.public_key] = self._directory.by_label[peer.label] = peer
        self._forwarder.add(peer, self._routes.add(peer))
        self._sessions.add(peer, self._rng)
        return peer

    def _remove_peer(self, peer: Peer, now: float) -> None:
        peer.close(now)
        self._sessions.remove(peer)
        self._routes.remove(peer, now)
        self._forwarder.remove(peer)

    def on_tunnels(self, peer: Peer, now: float) -> None:
        self._routes.changed(now)
        if not peer.closed:
            self._routes.checks[peer].review(now)
            self._on_routes(peer, now)

    def heard_routes(self, peer: Peer) -> tuple[int, int]:
        return self._routes.heard(peer)

    def _on_routes(self, peer: Peer, now: float) -> None:
        self._sessions.of(peer).hurry(now)

    def _advertised(self, peer: Peer, asker: Peer, holds_packets: bool, now: float) -> Backlog:
        destination = self._forwarder.destinations[peer]
        return self._forwarder.dispatcher.advertised(destination, asker, holds_packets, now)


def _measures(settings: NodeSettings, tunnel: Tunnel) -> tuple[object, ...]:
    """The settings that a tunnel's measurements depend on."""
    uplinks = [uplink for uplink in settings.uplinks if uplink.name == tunnel.path.uplink]
    times = settings.tick_s, settings.probe_period_s
    return settings.policy, settings.estimator, settings.mtu, times, uplinks
