"""Turns a source's messages into frames for the TUN, in order."""

import math

from overlayd.node.context import Context
from overlayd.node.directory import Directory
from overlayd.node.intake import segment_mtu
from overlayd.node.peer import Peer
from overlayd.node.timers import Sleeper
from overlayd.protocol import inner, offload, wire
from overlayd.protocol.inner import SYN, TCP
from overlayd.protocol.offload import NO_OFFLOAD


class Delivery(Sleeper):
    def __init__(self, context: Context, directory: Directory) -> None:
        self._context = context
        self._directory = directory
        self._waiting: dict[Peer, None] = {}

    def take(self, peer: Peer, bodies: list[bytes], start: int, counter: int, now: float) -> None:
        """Take consecutive datagrams of one burst, whose message begins at `start`."""
        first = bodies[0]
        if len(first) < start + wire.MESSAGE.size:
            self._context.drop("malformed", len(bodies))
            return
        form_and_hold, flow, place = wire.MESSAGE.unpack_from(first, start)
        start += wire.MESSAGE.size
        form, skip = form_and_hold >> 4, (counter - place) & 0xFF
        if form == wire.SEGMENTS:
            frames = self._segments(peer, bodies, start, skip)
        elif form <= wire.PARTIAL:
            frames = []
            for body in bodies:
                self._packets(peer, body, start, form == wire.PARTIAL, frames)
        else:
            if form != wire.KEEPALIVE:
                self._context.drop("malformed", len(bodies))
            return
        hold_s = wire.HOLD_S[form_and_hold & 0xF]
        due = peer.resequencer.push(flow, (place >> 8) + skip, len(bodies), frames, now, hold_s)
        if due != math.inf:
            self._waiting[peer] = None
            self._context.timers.wake_by(self, due)

    def wake(self, now: float) -> float:
        dues = {peer: peer.resequencer.expire(now) for peer in self._waiting}
        self._waiting = {peer: None for peer, due in dues.items() if due != math.inf}
        return min(dues.values(), default=math.inf)

    def _segments(self, peer: Peer, bodies: list[bytes], start: int, skip: int) -> list[bytes]:
        head = bodies[0][start : start + 128]
        size = 0
        if len(head) >= 28 and (0x45 <= head[0] <= 0x4F or head[0] >> 4 == 6):
            size = offload.header_bytes(head, *inner.transport(head))
        start += size
        frame = size and offload.merge(head[:size], skip, [body[start:] for body in bodies])
        if not frame:
            self._context.drop("malformed", len(bodies))
            return []
        if self._directory.owner(inner.source(head)) is not peer:
            self._context.drop("spoofed_source", len(bodies))
            return []
        peer.delivered_packets += len(bodies)
        peer.delivered_bytes += len(frame) - len(NO_OFFLOAD) + (len(bodies) - 1) * size
        return [frame]

    def _packets(
        self, peer: Peer, body: bytes, start: int, is_partial: bool, frames: list[bytes]
    ) -> None:
        while start < len(body):
            size = inner.packet_bytes(body, start)
            if not size:
                self._context.drop("malformed")
                return
            packet = body[start : start + size]
            start += size
            protocol, offset = inner.transport(packet)
            has_header = offload.header_bytes(packet, protocol, offset)
            if is_partial and not has_header:
                self._context.drop("malformed")
            elif self._directory.owner(inner.source(packet)) is not peer:
                self._context.drop("spoofed_source")
            else:
                if protocol == TCP and has_header and packet[offset + 13] & SYN:
                    mtu = segment_mtu(self._context, peer)
                    packet = inner.clamp_mss(packet, offset, mtu, is_partial)
                virtio = offload.partial_virtio(protocol, offset) if is_partial else NO_OFFLOAD
                frames.append(virtio + packet)
                peer.delivered_packets += 1
                peer.delivered_bytes += size
