"""Sends a lone light packet before doing its bookkeeping.

After an idle spell the CPU's caches are cold, and each call on the way costs microseconds.
"""

from overlayd.node.commodity import Commodity
from overlayd.node.context import Context
from overlayd.node.ledger import Entry
from overlayd.node.tunnel import Tunnel
from overlayd.node.wiring import Transmit
from overlayd.protocol import wire
from overlayd.routing.fair_queue import Flow


class Express:
    def __init__(self, context: Context) -> None:
        #: Call `settle` while this is set, before anything else is sent.
        self.unsettled: tuple[Commodity, Tunnel, int, int, float] | None = None
        self.has_just_sent = False
        self._context = context

    def send(self, commodity: Commodity, flow: Flow, form: int, packet: bytes, now: float) -> bool:
        """False if the packet needs the queue: to wait, to be kept, or to change its way."""
        route = commodity.quickest
        if route is None or route is not flow.route or now >= commodity.express_until:
            return False
        tunnel, keys, size_bytes = route.tunnel, commodity.peer.keys, len(packet)
        if (
            flow.reliable
            or flow.runs
            or flow.overtaking_until > now
            or size_bytes > tunnel.mtu.size_bytes - wire.DIRECT_OVERHEAD_BYTES
            or not (tunnel.up and keys.current and flow.stays_light(size_bytes, now))
        ):
            return False
        counter, sequence = keys.counters[tunnel.lane], commodity.sequences.get(flow.id, 0)
        keys.counters[tunnel.lane], commodity.sequences[flow.id] = counter + 1, sequence + 1
        flow.sent_at = now
        head = wire.lead(wire.DATA, 0, now) + wire.message(form, 0, flow.id, sequence, counter)
        datagram = keys.current.session.seal(tunnel.lane, counter, head + packet)
        self._context.transmits.append(Transmit(tunnel.path, [datagram]))
        self.unsettled = commodity, tunnel, counter, len(datagram), now
        self.has_just_sent = True
        return True

    def settle(self) -> None:
        if self.unsettled:
            commodity, tunnel, counter, size_bytes, sent_at = self.unsettled
            self.unsettled = None
            tunnel.book(Entry(counter, 1, size_bytes + tunnel.framing_bytes, sent_at, commodity))
            commodity.note_traffic(sent_at)
