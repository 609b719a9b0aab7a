"""One overlay node. It does no I/O and reads no clock."""

import logging
import math
from collections.abc import Mapping

from overlayd.node.admission import Admission
from overlayd.node.cells import CellHandler
from overlayd.node.commodity import Commodity
from overlayd.node.context import Context
from overlayd.node.delivery import Delivery
from overlayd.node.describe import describe_key, describe_peer
from overlayd.node.dialler import Dialler
from overlayd.node.directory import Directory
from overlayd.node.express import Express
from overlayd.node.flow_table import FlowTable
from overlayd.node.greeter import Greeter
from overlayd.node.intake import Intake
from overlayd.node.paced_dispatch import PacedDispatcher
from overlayd.node.peer import Peer
from overlayd.node.pricing import Pricing
from overlayd.node.quotes import Quotes
from overlayd.node.reachability import Reachability
from overlayd.node.receiver import Receiver
from overlayd.node.sessions import Sessions
from overlayd.node.settings import NodeSettings, PeerSettings
from overlayd.node.snapshot import NodeSnapshot
from overlayd.node.tick_dispatch import TickDispatcher
from overlayd.node.tunnel import Tunnel
from overlayd.node.wiring import Path
from overlayd.protocol import wire
from overlayd.routing.pressure import pressure_s
from overlayd.routing.resequencer import HoldBudget

RESEQUENCER_BYTES = 32 << 20
STALL_S = 0.03
LAZY_S = 0.002


class Node:
    """Feed it packets, call `advance`, then drain and clear `transmits`, `frames` and `events`.

    `now` is in seconds, from any clock that never runs backward.
    """

    def __init__(self, settings: NodeSettings, now: float, seed: int | None = None) -> None:
        self._context = context = Context(settings, seed)
        self.transmits, self.frames, self.events = context.transmits, context.frames, context.events
        self._directory = directory = Directory()
        self._diallers: dict[Peer, Dialler] = {}
        self._sessions = sessions = Sessions(context, self._on_restart)
        self._reachability = reachability = Reachability(context, directory, self._on_offer)
        self._quotes = quotes = Quotes(context, directory, self._quote)
        self._pricing = Pricing(reachability, quotes)
        self._flows = flows = FlowTable(context)
        self._express = Express(context)
        self._intake = Intake(context, directory, flows, self._express)
        self._greeter = greeter = Greeter(context, directory, sessions, self._diallers)
        delivery = Delivery(context, directory)
        cells = CellHandler(context, directory, sessions, flows, greeter, delivery)
        self._receiver = Receiver(context, sessions, greeter, delivery, cells, reachability, quotes)
        self._paced = PacedDispatcher(context, self._pricing, quotes)
        self._ticked = TickDispatcher(context, reachability, quotes)
        self._hold_budget = HoldBudget(RESEQUENCER_BYTES)
        self._next_label = 0
        self._deadline = math.inf
        self.reconfigure(settings, now)

    def reconfigure(self, settings: NodeSettings, now: float) -> None:
        """Apply any change but that of the private key. What did not change is not disturbed."""
        context, peers = self._context, self._directory.peers
        old = context.settings
        context.apply(settings)
        for key in peers.keys() - {peer.public_key for peer in settings.peers}:
            self._remove_peer(peers.pop(key), now)
        for wanted in settings.peers:
            peer = peers.get(wanted.public_key) or self._add_peer(wanted)
            peer.configure(wanted, now)
            self._configure_admission(peer)
            self._diallers[peer].hurry(now)
        self._directory.index([address.packed for address in settings.addresses])
        self._flows.forget_misrouted(self._intake.owner_of, everything=_differ(old, settings))
        for tunnel in self._tunnels().values():
            rate_changed = _rate(old, tunnel) != _rate(settings, tunnel)
            if _differ(old, settings) or (rate_changed and not context.paced):
                tunnel.move(tunnel.path)
        self._reachability.changed(now)

    def from_tun(self, frames: list[bytes], now: float) -> None:
        """Take frames, each a virtio header and a packet or super-packet."""
        if self._express.unsettled:
            self._express.settle()
        self._intake.take(frames, now)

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
        self._receiver.waited_s = waited_s
        if len(data) > segment_bytes > 0:
            self._receiver.take_burst(data, segment_bytes, path, now)
        else:
            self._receiver.take(data, path, now, stamp_bytes)

    def advance(self, now: float) -> float:
        """Do all that is due, and return the time by which to call again."""
        context = self._context
        if self._express.has_just_sent:
            self._express.has_just_sent = False
            if not context.active and len(self._receiver.unmeasured) <= 1:
                # The answer may be on its way, and bookkeeping would hold it up.
                return min(now + LAZY_S, context.timers.next_due())
        if now > self._deadline + STALL_S:
            context.awake_since = now
        if self._express.unsettled:
            self._express.settle()
        if self._receiver.unmeasured:
            self._receiver.measure()
        context.timers.run(now)
        deadline = math.inf
        if not context.paced:
            deadline = self._ticked.run(now)
        elif context.active:
            deadline = self._paced.run(now)
        if context.active:
            self._keep_memory_limit()
        self._deadline = min(deadline, context.timers.next_due())
        return self._deadline

    def network_changed(self, now: float) -> None:
        """A link, an address or a route of the host changed, so look at every tunnel."""
        for peer, dialler in self._diallers.items():
            dialler.hurry(now)
            for tunnel in peer.tunnels:
                tunnel.hurry(now)

    def send_failed(self, path: Path, packets: int, reason: str, now: float) -> None:
        self._context.drop("send_failed", packets)
        if tunnel := self._context.tunnels_by_path.get(path):
            tunnel.send_error = reason

    def count_drop(self, reason: str, packets: int) -> None:
        self._context.dropped[reason] = self._context.dropped.get(reason, 0) + packets

    def queue_bytes(self) -> dict[str, int]:
        return {peer.name: peer.commodity.queue.size_bytes for peer in self._diallers}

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
        commodities = {peer.name: peer.commodity for peer in self._diallers}
        known = {
            (tunnels[key[:3]], commodities[key[3]]): rate
            for key, rate in rates.items()
            if key[:3] in tunnels and key[3] in commodities and 0 < rate < math.inf
        }
        self._ticked.set_rates(known, now + valid_s)

    def snapshot(self, now: float) -> NodeSnapshot:
        context, peers = self._context, self._directory.peers.values()
        return NodeSnapshot(
            name=context.settings.name,
            public_key=describe_key(self._greeter.public_key),
            policy=context.settings.policy,
            estimator=context.settings.estimator if context.policy.uses_estimator else None,
            warnings=[] if context.paced else self._ticked.warnings(),
            dropped_packets=dict(context.dropped),
            marked_packets=context.marked_packets,
            control_bytes=context.control_bytes,
            data_bytes=context.data_bytes,
            peers=[describe_peer(peer, self._reachability, now) for peer in peers],
        )

    def _tunnels(self) -> dict[tuple[str, str, str], Tunnel]:
        return {
            (peer.name, name, tunnel.path.endpoint): tunnel
            for peer in self._diallers
            for tunnel, name in peer.named_tunnels()
        }

    def _add_peer(self, settings: PeerSettings) -> Peer:
        while self._next_label in self._directory.by_label:
            self._next_label = (self._next_label + 1) % wire.LABEL_SELF
        peer = Peer(self._context, settings, self._next_label, self._hold_budget, self._on_tunnel)
        self._directory.peers[settings.public_key] = self._directory.by_label[peer.label] = peer
        self._diallers[peer] = Dialler(self._context, peer, self._sessions, self._reachability)
        return peer

    def _remove_peer(self, peer: Peer, now: float) -> None:
        peer.close(now)
        self._diallers.pop(peer).abandon_attempts()
        self._sessions.expire(peer, now)
        self._reachability.forget(peer)
        self._intake.admissions.pop(peer.commodity, None)

    def _configure_admission(self, peer: Peer) -> None:
        admissions, wanted = self._intake.admissions, peer.settings.rate_control
        if wanted is None:
            admissions.pop(peer.commodity, None)
        elif peer.commodity in admissions:
            admissions[peer.commodity].settings = wanted
        else:
            admissions[peer.commodity] = Admission(self._context, peer.commodity, wanted)

    def _on_tunnel(self, peer: Peer, now: float) -> None:
        self._reachability.changed(now)
        if not peer.up_tunnels and not peer.closed:
            self._diallers[peer].hurry(now)

    def _on_offer(self, destination: Peer, now: float) -> None:
        if destination.keys.current is None:
            self._diallers[destination].hurry(now)

    def _on_restart(self, peer: Peer, now: float) -> None:
        self._context.log(logging.INFO, f"{peer.name} has restarted")
        peer.restart(now)
        self._reachability.forget(peer)
        self._reachability.changed(now)

    def _quote(self, commodity: Commodity, asker: Peer, holds_packets: bool, now: float) -> float:
        if self._context.paced:
            return self._pricing.quote(commodity, asker, holds_packets, now)
        return pressure_s(commodity.queue.wait_s(now))

    def _keep_memory_limit(self) -> None:
        queues = [commodity.queue for commodity in self._context.active]
        limit_bytes = self._context.settings.total_queue_limit_bytes
        while (excess_bytes := sum(queue.size_bytes for queue in queues) - limit_bytes) > 0:
            max(queues, key=lambda queue: queue.size_bytes).shed(excess_bytes, "queue_full")


def _differ(old: NodeSettings, new: NodeSettings) -> bool:
    """Whether a change makes what the tunnels have measured useless."""
    fields = "policy", "estimator", "mtu", "tick_s", "probe_period_s"
    return any(getattr(old, field) != getattr(new, field) for field in fields)


def _rate(settings: NodeSettings, tunnel: Tunnel) -> float | None:
    rates = {uplink.name: uplink.rate_bytes_per_s for uplink in settings.uplinks}
    return rates.get(tunnel.path.uplink)
