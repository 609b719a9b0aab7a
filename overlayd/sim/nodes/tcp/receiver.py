"""The receiving end: reassembly, delayed acknowledgements, SACK and the echo of ECN."""

import math
from collections.abc import Callable

from overlayd.protocol.inner import CWR, FIN, SYN
from overlayd.sim.nodes.channel import Channel
from overlayd.sim.nodes.clock import Timer
from overlayd.sim.nodes.tcp import segments
from overlayd.sim.nodes.tcp.segments import ACK, ECE, MAX_SACK_BLOCKS, Framer, Segment

DELAYED_ACK_S = 0.04
QUICK_ACKS = 16  # Linux acknowledges each of a connection's first segments.


class Receiver:
    """Its application reads at once, so the window never closes."""

    def __init__(self, channel: Channel, on_data: Callable[[], object] = lambda: None) -> None:
        self._clock, self._end = channel.fabric, channel.far
        self._framer = Framer(channel.far, channel.near, channel.port)
        self._timer = Timer(self._clock, self._acknowledge)
        self._mss_bytes = channel.mtu - segments.HEADER_BYTES
        self._expected = self._acknowledged = 1
        self._blocks: list[tuple[int, int]] = []  # What came early, latest change first.
        self._quick_acks = QUICK_ACKS
        self._congested = False
        self._on_data = on_data
        self.received_bytes = 0  # In order.
        channel.far.on_packet = self._take

    def _take(self, packet: bytes) -> None:
        segment = segments.parse(packet)
        if segment.flags & SYN:
            self._accept(segment)
            return
        self._congested = segment.congested or (self._congested and not segment.flags & CWR)
        start = segments.unwrap(segment.sequence, self._expected)
        end = start + segment.payload_bytes
        if start <= self._acknowledged:  # RFC 7323 echoes the oldest segment being acknowledged.
            self._framer.echo_ms = max(self._framer.echo_ms, segment.timestamp_ms)
        if start == self._expected and not self._blocks:
            self._advance(end)
            is_second = end - self._acknowledged > self._mss_bytes
            if is_second or self._quick_acks or segment.congested or segment.flags & FIN:
                self._acknowledge()
            elif self._timer.due_at == math.inf:
                self._timer.set(self._clock.now + DELAYED_ACK_S)
        elif end <= self._expected or any(a <= start and end <= b for a, b in self._blocks):
            self._acknowledge(duplicate=(start, end))
        else:
            self._reassemble(start, end)
            self._acknowledge()

    def _accept(self, syn: Segment) -> None:
        mss_bytes = min(syn.mss_bytes, self._mss_bytes + segments.TIMESTAMP_OPTION_BYTES)
        self._mss_bytes = mss_bytes - segments.TIMESTAMP_OPTION_BYTES
        self._framer.echo_ms = syn.timestamp_ms
        flags, options = SYN | ACK | syn.flags & ECE, segments.syn_options(mss_bytes)
        self._end.send([self._framer.frame(self._clock.now, 0, 1, flags, options)])

    def _reassemble(self, start: int, end: int) -> None:
        apart = []
        for block in self._blocks:
            if block[1] < start or block[0] > end:
                apart.append(block)
            else:
                start, end = min(start, block[0]), max(end, block[1])
        if start <= self._expected:
            self._blocks = apart
            self._advance(end)
        else:
            self._blocks = [(start, end), *apart]

    def _advance(self, end: int) -> None:
        self._expected, self.received_bytes = end, end - 1
        self._on_data()

    def _acknowledge(self, duplicate: tuple[int, int] | None = None) -> None:
        blocks = [duplicate, *self._blocks] if duplicate else self._blocks
        options = segments.sack_option(blocks[:MAX_SACK_BLOCKS]) if blocks else b""
        flags = ACK | ECE if self._congested else ACK
        self._acknowledged, self._quick_acks = self._expected, max(self._quick_acks - 1, 0)
        self._timer.cancel()
        self._end.send([self._framer.frame(self._clock.now, 1, self._expected, flags, options)])
