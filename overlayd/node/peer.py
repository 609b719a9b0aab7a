"""All that a node keeps about one peer, and which tunnels lead to it."""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from typing import NamedTuple

from overlayd.node.commodity import Commodity
from overlayd.node.context import Context
from overlayd.node.inbound import Inbound
from overlayd.node.keyring import Keyring
from overlayd.node.settings import MAX_TUNNELS_PER_PEER, PeerSettings
from overlayd.node.timers import Sleeper
from overlayd.node.tunnel import Tunnel
from overlayd.node.wiring import Path
from overlayd.protocol import control, wire
from overlayd.routing.resequencer import HoldBudget, Resequencer
from overlayd.routing.runs import Run

#: The peer's tunnel may be the twin of one of ours that has yet to answer.
LEARNING_DELAY_S = 0.1
FORGET_LEARNED_S = 300.0


class Offer(NamedTuple):
    """A neighbour's way to a destination."""

    label: int
    hops: int
    delay_s: float


class Peer(Sleeper):
    """A peer is a neighbour, a destination and a source, and has state for each role."""

    def __init__(
        self,
        context: Context,
        settings: PeerSettings,
        label: int,
        hold_budget: HoldBudget,
        on_change: Callable[["Peer", float], None],
    ) -> None:
        self.settings = settings
        self.name = settings.name
        self.label = label
        self.fingerprint = control.fingerprint(settings.public_key)
        self.keys = Keyring()
        self.closed = False
        # As a neighbour.
        self.tunnels: list[Tunnel] = []
        self.up_tunnels: list[Tunnel] = []
        self.by_lane: dict[int, Tunnel] = {}
        self.inbounds: dict[int, Inbound] = {}
        self.offers: dict[bytes, Offer] = {}  # By the destination's fingerprint.
        # As a destination.
        self.commodity = Commodity(context, self)
        # As a source.
        self.resequencer = Resequencer(wire.MAX_FLOWS, hold_budget, context.frames.extend)
        self.delivered_bytes = 0
        self.delivered_packets = 0
        self._context = context
        self._on_change = on_change
        self._learned: dict[int, Tunnel] = {}  # By the lane of the peer's tunnel.
        self._match_at = math.inf
        self._next_lane = 0

    def configure(self, settings: PeerSettings, now: float) -> None:
        self.settings, self.name = settings, settings.name
        uplinks = [uplink.name for uplink in self._context.settings.uplinks]
        paths = [
            Path(uplink, None, host, port)
            for host, port in dict.fromkeys(settings.endpoints)
            for uplink in uplinks
            if settings.uplinks is None or uplink in settings.uplinks
        ]
        dialled = {tunnel.path: tunnel for tunnel in self.tunnels if not tunnel.learned}
        for path in dialled.keys() - set(paths):
            self._remove(dialled[path], now)
        for path in paths:
            if path not in dialled:
                self._add(path, False, now)
        self.commodity.configure()
        self._match(now)

    def named_tunnels(self) -> list[tuple[Tunnel, str]]:
        """Each tunnel with its uplink's name, made unique where learned tunnels would clash."""
        taken: Counter[tuple[str, str]] = Counter()
        named = []
        for tunnel in sorted(self.tunnels, key=lambda tunnel: tunnel.learned):
            path, name = tunnel.path, tunnel.path.uplink
            if taken[name, path.endpoint]:
                name = f"{name}@{path.local}"
            taken[name, path.endpoint] += 1
            copies = taken[name, path.endpoint]
            named.append((tunnel, name if copies == 1 else f"{name}#{copies}"))
        return named

    def inbound(self, lane: int, path: Path) -> Inbound:
        inbound = self.inbounds.get(lane)
        if inbound is None:
            inbound = self.inbounds[lane] = Inbound(self._context, self.keys, lane, path)
        return inbound

    def inbound_changed(self, now: float) -> None:
        """One of the peer's tunnels appeared, or now comes from somewhere else."""
        dialled = [tunnel for tunnel in self.tunnels if not tunnel.learned]
        for tunnel in dialled:
            if not tunnel.up:
                tunnel.hurry(now)
        if all(tunnel.up for tunnel in dialled):
            self._match(now)
        else:
            self._match_at = min(self._match_at, now + LEARNING_DELAY_S)
            self._context.timers.wake_by(self, self._match_at)

    def tunnel_changed(self, now: float) -> None:
        self.up_tunnels = [tunnel for tunnel in self.tunnels if tunnel.up]
        self._match_at = min(self._match_at, now + LEARNING_DELAY_S)
        self._context.timers.wake_by(self, self._match_at)
        self._on_change(self, now)

    def resend(self, commodity: Hashable, run: Run) -> bool:
        return isinstance(commodity, Commodity) and commodity.resend(run)

    def send_record(self, record: control.Record, now: float) -> None:
        body = wire.lead(wire.CONTROL, 0, now) + control.encode(record)
        if self.up_tunnels:
            tunnel = min(self.up_tunnels, key=lambda tunnel: tunnel.gauges.last_round_trip_s)
            tunnel.send_control(now, body)
        elif self.inbounds:
            max(self.inbounds.values(), key=lambda inbound: inbound.heard_at).reply(body)

    def restart(self, now: float) -> None:
        """The peer has started afresh, and remembers nothing of us."""
        self.commodity.restart(now)
        self.resequencer.restart()
        self.offers.clear()
        for inbound in self.inbounds.values():
            inbound.close()
        self.inbounds.clear()
        self._match(now)
        for tunnel in self.tunnels:
            tunnel.go_down(now)
            tunnel.write_off(now)
            tunnel.move(tunnel.path)  # Its clock may have changed too.

    def close(self, now: float) -> None:
        self.closed = True
        self.restart(now)
        for tunnel in list(self.tunnels):
            self._remove(tunnel, now)
        self.commodity.close()

    def wake(self, now: float) -> float:
        if self.closed:
            return math.inf
        self._match(now)
        return now + FORGET_LEARNED_S / 4 if self._learned else math.inf

    def _match(self, now: float) -> None:
        """Pair each of the peer's tunnels with one of ours, learning those that have no twin."""
        self._match_at = math.inf
        dialled = [tunnel for tunnel in self.tunnels if not tunnel.learned]
        wanted: dict[int, Inbound] = {}
        for lane, inbound in self.inbounds.items():
            path = inbound.path
            same_end = [tunnel for tunnel in dialled if tunnel.path[2:] == path[2:]]
            twins = [tunnel for tunnel in same_end if tunnel.local_seen == path.local]
            if counted_on := twins or same_end or dialled:
                inbound.traffic = counted_on[0].traffic
            is_live = inbound.dialled and now - inbound.heard_at < FORGET_LEARNED_S
            if is_live and not twins and self.settings.learn_tunnels:
                wanted[lane] = inbound
        for lane in self._learned.keys() - wanted.keys():
            self._remove(self._learned.pop(lane), now)
        for lane, inbound in wanted.items():
            self._learn(lane, inbound, now)

    def _learn(self, lane: int, inbound: Inbound, now: float) -> None:
        tunnel = self._learned.get(lane) or self._add(inbound.path, True, now)
        if tunnel is None:
            return
        self._learned[lane] = tunnel
        inbound.traffic = tunnel.traffic
        if tunnel.path != inbound.path:
            tunnel.move(inbound.path)
            tunnel.hurry(now)

    def _add(self, path: Path, learned: bool, now: float) -> Tunnel | None:
        if len(self.tunnels) >= MAX_TUNNELS_PER_PEER:
            return None
        # Lanes go round, so that a late report never meets a new tunnel.
        while self._next_lane in self.by_lane:
            self._next_lane = (self._next_lane + 1) & wire.TUNNEL_LANE_MASK
        tunnel = Tunnel(self._context, self, self._next_lane, path, learned)
        self._next_lane = (self._next_lane + 1) & wire.TUNNEL_LANE_MASK
        self.tunnels.append(tunnel)
        self.by_lane[tunnel.lane] = tunnel
        self._context.tunnel_count += 1
        tunnel.hurry(now)
        return tunnel

    def _remove(self, tunnel: Tunnel, now: float) -> None:
        self.tunnels.remove(tunnel)
        del self.by_lane[tunnel.lane]
        self._context.tunnel_count -= 1
        tunnel.close(now)
