"""Cells are sealed end to end. A relay queues them unread, and the destination opens them."""

from itertools import groupby
from operator import itemgetter

from overlayd.node.commodity import CELLS
from overlayd.node.context import Context
from overlayd.node.delivery import Delivery
from overlayd.node.directory import Directory
from overlayd.node.flow_table import FlowTable
from overlayd.node.greeter import Greeter
from overlayd.node.peer import Peer
from overlayd.node.sessions import Sessions
from overlayd.protocol import wire
from overlayd.routing.fair_queue import Flow
from overlayd.routing.runs import Run

_SHORTEST_BYTES = wire.CELL_PREFIX_BYTES + wire.CELL_HEADER.size + wire.TAG_BYTES
_burst_of = itemgetter(slice(0, wire.MESSAGE.size))


class CellHandler:
    def __init__(
        self,
        context: Context,
        directory: Directory,
        sessions: Sessions,
        flows: FlowTable,
        greeter: Greeter,
        delivery: Delivery,
    ) -> None:
        self._context = context
        self._directory = directory
        self._sessions = sessions
        self._flows = flows
        self._greeter = greeter
        self._delivery = delivery

    def take(self, neighbour: Peer, bodies: list[bytes], now: float) -> None:
        """Take bodies that share their label, class and hops left."""
        if min(map(len, bodies)) < _SHORTEST_BYTES:
            self._context.drop("malformed", len(bodies))
            return
        label, cell_class = wire.CELL_ROUTE.unpack_from(bodies[0], wire.LEAD.size)
        cells = [body[wire.CELL_PREFIX_BYTES :] for body in bodies]
        if label != wire.LABEL_SELF:
            if refusal := self._relay(neighbour, label, cell_class, bodies[0][0] & 0xF, cells, now):
                self._context.drop(refusal, len(cells))
        elif cell_class & wire.CLASS_HANDSHAKE:
            for message in cells:
                self._greeter.take(message, neighbour, now)
        elif len(cells) == 1 or self._open(cells, now):
            for cell in cells:
                if refusal := self._open([cell], now):
                    self._context.drop(refusal)

    def _relay(
        self,
        neighbour: Peer,
        label: int,
        cell_class: int,
        hops: int,
        cells: list[bytes],
        now: float,
    ) -> str | None:
        settings = self._context.settings
        destination = self._directory.by_label.get(label)
        if not settings.relay:
            return "not_relaying"
        if destination is None:
            return "no_route"
        if not hops:
            return "hop_limit"
        commodity = destination.commodity
        key = neighbour, label, cell_class
        if found := self._flows.known.get(key):
            flow = found[1]
        else:
            flow = Flow(cell_class, bool(cell_class & wire.CLASS_RELIABLE), previous_hop=neighbour)
            flow = self._flows.add(key, commodity, flow, now)
        run = Run(CELLS, cells, sum(map(len, cells)), now, flow_id=cell_class)
        run.hops_left = min(hops, settings.hop_limit)
        commodity.push(flow, run)
        return None

    def _open(self, cells: list[bytes], now: float) -> str | None:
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
        for _, alike in groupby(messages, _burst_of):
            burst = list(alike)
            self._delivery.take(source, burst, 0, counter, now)
            counter += len(burst)
        return None
