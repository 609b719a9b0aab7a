"""Builds the snapshot of a node."""

import base64

from overlayd.node.peer import Peer
from overlayd.node.reachability import ROUTES_FRESH_S, Reachability
from overlayd.node.snapshot import PeerSnapshot, TunnelSnapshot
from overlayd.node.tunnel import Tunnel
from overlayd.protocol.wire import ETHERNET_BYTES
from overlayd.routing.delay_window import DelayWindow


def describe_key(public_key: bytes) -> str:
    return base64.b64encode(public_key).decode()


def describe_peer(peer: Peer, reachability: Reachability, now: float) -> PeerSnapshot:
    commodity, lease = peer.commodity, peer.keys.current
    next_hop = _next_hop(peer, reachability, now)
    return PeerSnapshot(
        name=peer.name,
        public_key=describe_key(peer.settings.public_key),
        session_age_s=now - lease.made_at if lease else None,
        handshakes=peer.keys.handshakes,
        reachable=bool(next_hop and lease),
        next_hop=next_hop.name if next_hop else None,
        queue_bytes=commodity.queue.size_bytes,
        queue_wait_s=commodity.queue.wait_s(now),
        delivered_bytes=peer.delivered_bytes,
        delivered_packets=peer.delivered_packets,
        relayed_bytes=commodity.relayed_bytes,
        sent_via_relay_bytes=commodity.sent_via_relay_bytes,
        late_packets=peer.resequencer.late_packets,
        tunnels=[_describe_tunnel(tunnel, uplink, now) for tunnel, uplink in peer.named_tunnels()],
    )


def _next_hop(peer: Peer, reachability: Reachability, now: float) -> Peer | None:
    commodity = peer.commodity
    if peer.up_tunnels and now - commodity.priced_at >= ROUTES_FRESH_S:
        return peer  # Finding the relays of every idle peer would take quadratic time.
    routes = reachability.routes(commodity, now)
    first = commodity.quickest if commodity.quickest in routes else next(iter(routes), None)
    return first.neighbour if first else None


def _describe_tunnel(tunnel: Tunnel, uplink: str, now: float) -> TunnelSnapshot:
    gauges, traffic, estimator = tunnel.gauges, tunnel.traffic, tunnel.estimator
    window = estimator if isinstance(estimator, DelayWindow) else None
    rate = gauges.rate_bytes_per_s(now)
    if window:  # Its own figure is a price; this is the queue that the price stands for.
        backlog_bytes = window.price * max(gauges.capacity_bytes_per_s or 0.0, rate)
    else:
        backlog_bytes = estimator.backlog(now)
    return TunnelSnapshot(
        uplink=uplink,
        endpoint=tunnel.path.endpoint,
        learned=tunnel.learned,
        up=tunnel.up,
        silent_s=None if tunnel.heard_at is None else now - tunnel.heard_at,
        send_error=tunnel.send_error,
        round_trip_s=gauges.round_trip_s,
        delay_s=gauges.delay_s,
        backlog_bytes=backlog_bytes,
        price_s=window.price if window else backlog_bytes / estimator.setup.unit_rate,
        loss=gauges.loss,
        mtu=tunnel.mtu.size_bytes + tunnel.framing_bytes - ETHERNET_BYTES,
        rate_bytes_per_s=rate,
        allowed_bytes_per_s=window.pacer.rate if window else None,
        competing=bool(window and window.competition.active),
        sent_bytes=traffic.sent_bytes,
        received_bytes=traffic.received_bytes,
        sent_packets=traffic.sent_packets,
        lost_packets=traffic.lost_packets,
        resent_packets=traffic.resent_packets,
        control_bytes=traffic.control_bytes,
    )
