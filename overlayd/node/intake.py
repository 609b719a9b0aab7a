"""Sorts frames from the TUN into flows, and queues them as runs."""

from overlayd.node.admission import Admission
from overlayd.node.commodity import Commodity, answer_unreachable
from overlayd.node.context import Context
from overlayd.node.directory import Directory
from overlayd.node.express import Express
from overlayd.node.flow_table import FlowTable
from overlayd.node.peer import Peer
from overlayd.protocol import inner, offload, wire
from overlayd.protocol.inner import CHECKSUM_OFFSET, FIN, RST, SYN, TCP, UDP
from overlayd.protocol.offload import NO_OFFLOAD, VIRTIO
from overlayd.routing.fair_queue import MAX_RUN_ITEMS, Flow
from overlayd.routing.runs import Run

_TCP_DATA, _TCP_ACK, _UDP = b"t", b"a", b"u"
_PROTOCOLS = [bytes([number]) for number in range(256)]


def segment_mtu(context: Context, peer: Peer) -> int:
    """The largest packet that crosses every direct tunnel to the peer in one datagram."""
    sizes = [tunnel.mtu.size_bytes for tunnel in peer.up_tunnels if tunnel.mtu.settled]
    return min([context.settings.mtu, *(size - wire.DIRECT_OVERHEAD_BYTES for size in sizes)])


class Intake:
    def __init__(
        self, context: Context, directory: Directory, flows: FlowTable, express: Express
    ) -> None:
        self._express = express
        self.admissions: dict[Commodity, Admission] = {}
        self._context = context
        self._directory = directory
        self._flows = flows
        # Packets of one batch gather here, so that the queue sees one run for each flow.
        self._gathering: dict[Flow, tuple[Commodity, Run]] = {}

    def take(self, frames: list[bytes], now: float) -> None:
        may_express = len(frames) == 1 and not self.admissions
        for frame in frames:
            self._take(frame, now, may_express)
        for flow, (commodity, run) in self._gathering.items():
            self._queue(commodity, flow, run)
        self._gathering.clear()

    def owner_of(self, flow_key: bytes) -> Peer | None:
        """A key starts with the source and the destination, and is under 32 bytes for IPv4."""
        return self._directory.owner(flow_key[4:8] if len(flow_key) < 32 else flow_key[16:32])

    def _take(self, frame: bytes, now: float, may_express: bool = False) -> None:
        size = inner.packet_bytes(frame, VIRTIO.size)
        if not size:
            self._context.drop("bad_packet")
            return
        flags, gso_type, _, segment_bytes, sum_start, sum_offset = VIRTIO.unpack_from(frame)
        # A super-packet's payload is copied once only, when it is cut up.
        packet = frame[VIRTIO.size : VIRTIO.size + (min(size, 128) if gso_type else size)]
        protocol, start = inner.transport(packet)
        end = offload.header_bytes(packet, protocol, start)
        is_partial = flags & offload.NEEDS_CHECKSUM
        if is_partial or gso_type:
            is_ordinary = end and sum_start == start and sum_offset == CHECKSUM_OFFSET[protocol]
            is_cuttable = segment_bytes and end < size == len(frame) - VIRTIO.size
            if not is_ordinary or (gso_type and not is_cuttable):
                self._flatten(frame, now)
                return
        key = packet[12:20] if packet[0] < 0x60 else packet[8:40]
        tcp_flags = 0
        if not end:
            key += _PROTOCOLS[protocol]
        elif protocol == UDP:
            key += packet[start : start + 4] + _UDP
        else:
            # Bare acknowledgements are a flow apart: they must not wait behind data, or for a
            # lost acknowledgement that the next one makes good.
            tcp_flags = packet[start + 13]
            is_bare = size == end and not tcp_flags & (SYN | FIN | RST)
            key += packet[start : start + 4] + (_TCP_ACK if is_bare else _TCP_DATA)
        found = self._flows.known.get(key) or self._new_flow(key, packet, bool(end), now)
        if found is None:
            return
        commodity, flow = found
        if tcp_flags & SYN and not gso_type:
            mtu = segment_mtu(self._context, commodity.peer)
            packet = inner.clamp_mss(packet, start, mtu, bool(is_partial))
        form = wire.SEGMENTS if gso_type else wire.PARTIAL if is_partial else wire.PLAIN
        if may_express and not gso_type and self._express.send(commodity, flow, form, packet, now):
            return
        if gathering := self._gathering.get(flow):
            run = gathering[1]
            fits = run.form == form != wire.SEGMENTS and len(run.items) < MAX_RUN_ITEMS
            if fits and run.ecn_capable == inner.ecn_capable(packet):
                run.items.append(packet)
                run.size_bytes += size
                return
            self._queue(commodity, flow, run)
        run = Run(form, [packet], size, now, flow_id=flow.id)
        run.ecn_capable, run.hops_left = inner.ecn_capable(packet), self._context.settings.hop_limit
        if gso_type:
            run.header, run.segment_bytes = packet[:end], segment_bytes
            run.items = offload.cut(frame, VIRTIO.size + end, segment_bytes)
            run.size_bytes += (len(run.items) - 1) * end
        self._gathering[flow] = commodity, run

    def _flatten(self, frame: bytes, now: float) -> None:
        """An offload that the wire format cannot describe, such as one inside VXLAN."""
        packets = offload.flatten(frame)
        if not packets:
            self._context.drop("bad_packet")
        for packet in packets:
            self._take(NO_OFFLOAD + packet, now)

    def _new_flow(
        self, key: bytes, packet: bytes, has_ports: bool, now: float
    ) -> tuple[Commodity, Flow] | None:
        peer = self.owner_of(key)
        if peer is None:
            self._context.drop("no_route")
            answer_unreachable(self._context, packet, now)
            return None
        is_tcp = has_ports and inner.transport(packet)[0] == TCP
        is_bare = is_tcp and key.endswith(_TCP_ACK)
        flow = Flow(0, reliable=is_tcp and not is_bare, always_light=is_bare)
        return peer.commodity, self._flows.add(key, peer.commodity, flow, now)

    def _queue(self, commodity: Commodity, flow: Flow, run: Run) -> None:
        if self.admissions and (admission := self.admissions.get(commodity)):
            admission.push(flow, run)
        else:
            commodity.push(flow, run)
