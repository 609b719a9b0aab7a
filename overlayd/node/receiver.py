"""Opens datagrams from the network, and passes each to the part that it is for."""

from itertools import groupby
from operator import itemgetter

from overlayd.node.drops import Drops
from overlayd.node.forward.deliver import Delivery
from overlayd.node.forward.relay import Relay
from overlayd.node.greeter import Greeter
from overlayd.node.neighbours.backlogs import BacklogExchange
from overlayd.node.neighbours.routes import RouteTable
from overlayd.node.peer import Peer
from overlayd.node.sessions import Sessions
from overlayd.node.tunnel.inbound import Inbound
from overlayd.node.wiring import Path
from overlayd.protocol import control, stamps, wire
from overlayd.protocol.report import STAMP_REPORT, Report
from overlayd.protocol.wire import LEAD

_SHORTEST_BYTES = wire.SEAL_BYTES + LEAD.size
_SHORTEST_CELL_BYTES = wire.CELL_PREFIX_BYTES + wire.CELL_HEADER.size + wire.TAG_BYTES
_TIMED = (wire.DATA, wire.CELL, wire.FRAGMENT, wire.PROBE)
#: Datagrams whose bodies begin alike belong to one burst.
_burst_of = itemgetter(slice(0, LEAD.size + wire.MESSAGE.size))
_cell_burst_of = itemgetter(slice(0, wire.MESSAGE.size))


class Receiver:
    def __init__(
        self,
        drops: Drops,
        sessions: Sessions,
        greeter: Greeter,
        delivery: Delivery,
        relay: Relay,
        routes: RouteTable,
        backlogs: BacklogExchange,
    ) -> None:
        #: Arrivals whose timing is noted later, so that their packets need not wait for that.
        self.unmeasured: list[tuple[Inbound, float, bytes, int, int]] = []
        self._waited_s = 0.0
        self._drops = drops
        self._sessions = sessions
        self._greeter = greeter
        self._delivery = delivery
        self._relay = relay
        self._routes = routes
        self._backlogs = backlogs

    def receive(
        self,
        data: bytes,
        segment_bytes: int,
        path: Path,
        now: float,
        stamp_bytes: int | None,
        waited_s: float,
    ) -> None:
        self._waited_s = waited_s
        if len(data) > segment_bytes > 0:
            self._take_burst(data, segment_bytes, path, now)
        else:
            self._take(data, path, now, stamp_bytes)

    def _take_burst(self, data: bytes, size: int, path: Path, now: float) -> None:
        """Take datagrams of `size` bytes that the kernel laid end to end."""
        if size >= _SHORTEST_BYTES and data[0] == wire.SEALED:
            _, index, lane, counter = wire.HEADER.unpack_from(data)
            peer, lease = self._sessions.leases.get(index) or (None, None)
            if peer and lease and lease.confirmed and lane <= wire.TUNNEL_LANE_MASK:
                bodies = lease.session.open_burst(data, size, lane, counter)
                if bodies and self._on_tunnel(peer, lane, counter, bodies, path, now):
                    return
        for start in range(0, len(data), size):
            self._take(data[start : start + size], path, now, None)

    def _take(self, datagram: bytes, path: Path, now: float, stamp_bytes: int | None) -> None:
        first_byte = datagram[0] if datagram else wire.SEALED
        refusal: str | None = None
        if first_byte == wire.SEALED and len(datagram) >= _SHORTEST_BYTES:
            refusal = self._open(datagram, path, now, None)
        elif stamps.is_probe(datagram):
            if stamp_bytes is None:
                stamp_bytes = stamps.read_stamp(datagram)
            refusal = self._open(datagram[: -stamps.STAMP_AREA.size], path, now, stamp_bytes)
        elif first_byte in (wire.INITIATION, wire.RESPONSE):
            self._greeter.take(datagram, path, now)
        else:
            refusal = "malformed" if first_byte >> 4 == wire.VERSION else "wrong_version"
        if refusal:
            self._drops.drop(refusal)

    def measure(self) -> None:
        for inbound, at, first, count, size_bytes in self.unmeasured:
            (lead,) = LEAD.unpack_from(first)
            inbound.measure(at, lead & wire.TICK_MASK, count, size_bytes, lead >> 28 == wire.PROBE)
        self.unmeasured.clear()

    def _open(self, datagram: bytes, path: Path, now: float, stamp_bytes: int | None) -> str | None:
        _, index, lane, counter = wire.HEADER.unpack_from(datagram)
        found = self._sessions.leases.get(index)
        if found is None:
            return "unknown_session"
        peer, lease = found
        body = lease.session.open(datagram)
        if body is None:
            return "bad_authentication"
        if not lease.confirmed:
            self._sessions.confirm(peer, lease, now)
        if lane <= wire.TUNNEL_LANE_MASK:
            return None if self._on_tunnel(peer, lane, counter, [body], path, now) else "replay"
        use, tunnel_lane = lane & ~wire.TUNNEL_LANE_MASK, lane & wire.TUNNEL_LANE_MASK
        if use not in (wire.REPLY_LANE, wire.PRIORITY_LANE):
            return "malformed"
        if not peer.keys.window(lane).accept(counter):
            return "replay"
        if use == wire.REPLY_LANE:
            return None if self._on_reply(peer, tunnel_lane, body, path, now) else "malformed"
        if inbound := peer.inbounds.get(tunnel_lane):
            inbound.count(1, stamps.PROBE_BYTES)
            if stamp_bytes is not None:
                inbound.report_stamp(now, stamp_bytes)
        return None

    def _on_tunnel(
        self, peer: Peer, lane: int, counter: int, bodies: list[bytes], path: Path, now: float
    ) -> bool:
        is_new = lane not in peer.inbounds
        inbound = peer.add_inbound(lane, path) if is_new else peer.inbounds[lane]
        highest = inbound.window.next
        if not inbound.accept(now, counter, len(bodies)):
            return False
        if is_new or (path != inbound.path and inbound.window.next != highest):
            inbound.follow(path)
            peer.inbound_changed(now)
        if len(bodies) == 1:
            self._on_bodies(peer, inbound, counter, bodies, now)
            return True
        for _, alike in groupby(bodies, _burst_of):
            burst = list(alike)
            self._on_bodies(peer, inbound, counter, burst, now)
            counter += len(burst)
        return True

    def _on_bodies(
        self, peer: Peer, inbound: Inbound, counter: int, bodies: list[bytes], now: float
    ) -> None:
        count, first = len(bodies), bodies[0]
        size_bytes = (len(first) + wire.SEAL_BYTES) * count - len(first) + len(bodies[-1])
        kind = first[0] >> 4 if len(first) >= LEAD.size else 0
        if kind in _TIMED:
            self.unmeasured.append((inbound, now - self._waited_s, first, count, size_bytes))
        else:
            inbound.count(count, size_bytes)
        if kind == wire.FRAGMENT:
            for number, body in enumerate(bodies, counter):
                if whole := inbound.reassembly.take(number & wire.COUNTER_MASK, body):
                    self._on_content(peer, whole[0] >> 4, 0, [whole], now)
        elif kind != wire.PROBE:
            self._on_content(peer, kind, counter, bodies, now)
        else:
            peer.on_probe(inbound, first, now)

    def _on_content(
        self, peer: Peer, kind: int, counter: int, bodies: list[bytes], now: float
    ) -> None:
        if kind == wire.DATA:
            self._delivery.take(peer, bodies, LEAD.size, counter, now)
        elif kind == wire.CELL:
            self._on_cells(peer, bodies, now)
        else:
            for body in bodies:
                if kind != wire.CONTROL or not self._on_control(peer, body, now):
                    self._drops.drop("malformed")

    def _on_cells(self, neighbour: Peer, bodies: list[bytes], now: float) -> None:
        """Take bodies that share their label, class and hops left."""
        if min(map(len, bodies)) < _SHORTEST_CELL_BYTES:
            self._drops.drop("malformed", len(bodies))
            return
        label, cell_class = wire.CELL_ROUTE.unpack_from(bodies[0], LEAD.size)
        cells = [body[wire.CELL_PREFIX_BYTES :] for body in bodies]
        if label != wire.LABEL_SELF:
            self._relay.take(neighbour, label, cell_class, bodies[0][0] & 0xF, cells, now)
        elif cell_class & wire.CLASS_HANDSHAKE:
            for message in cells:
                self._greeter.take(message, neighbour, now)
        elif len(cells) == 1 or self._open_cells(cells, now):
            for cell in cells:
                if refusal := self._open_cells([cell], now):
                    self._drops.drop(refusal)

    def _open_cells(self, cells: list[bytes], now: float) -> str | None:
        """Open consecutive cells of one session: all of them, or none."""
        index, counter = wire.CELL_HEADER.unpack_from(cells[0])
        found = self._sessions.leases.get(index)
        if found is None:
            return "unknown_session"
        source, lease = found
        messages = lease.session.open_cells(cells, counter)
        if messages is None:
            return "bad_authentication"
        if not lease.confirmed:
            self._sessions.confirm(source, lease, now)
        if not source.keys.window(wire.CELL_LANE).accept(counter, len(cells)):
            return "replay"
        for _, alike in groupby(messages, _cell_burst_of):
            burst = list(alike)
            self._delivery.take(source, burst, 0, counter, now)
            counter += len(burst)
        return None

    def _on_reply(self, peer: Peer, lane: int, body: bytes, path: Path, now: float) -> bool:
        (lead,) = LEAD.unpack_from(body)
        kind, tunnel = lead >> 28, peer.by_lane.get(lane)
        if kind == wire.CONTROL:
            return self._on_control(peer, body, now)
        if tunnel is None:  # It was removed while the reply was on its way.
            return True
        tunnel.traffic.count_received(len(body) + wire.SEAL_BYTES + tunnel.framing_bytes)
        if kind == wire.STAMP_REPORT and len(body) == LEAD.size + STAMP_REPORT.size:
            if tunnel.estimator.priority_probes:
                tunnel.estimator.on_queue_lengths(now, STAMP_REPORT.unpack_from(body, LEAD.size)[0])
            return True
        report = Report.decode(body[LEAD.size :]) if kind == wire.REPORT else None
        return report is not None and tunnel.on_report(
            now, lead & wire.TICK_MASK, report, path.local
        )

    def _on_control(self, peer: Peer, body: bytes, now: float) -> bool:
        match control.decode(body[LEAD.size :]):
            case control.Backlogs() as record:
                self._backlogs.on_backlogs(peer, record, now)
            case control.Want() as want:
                self._backlogs.on_want(peer, want, now)
            case control.Routes() as routes:
                self._routes.on_routes(peer, routes, now)
            case control.RoutesAck() as ack:
                self._routes.on_ack(peer, ack, now)
            case None:
                return False
        return True
