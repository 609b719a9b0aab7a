"""Turns a run into datagrams on a route."""

from bisect import bisect_left

from overlayd.node.commodity import CELLS, Commodity, Route
from overlayd.node.context import Context
from overlayd.node.ledger import Entry
from overlayd.protocol import inner, offload, wire
from overlayd.routing.fair_queue import Flow
from overlayd.routing.runs import Run

ARRIVAL_MARGIN_S = 0.015
LEAST_BYTES_PER_S = 100_000
RELAY_MARGIN_S = 0.05
#: Long enough to notice a dead tunnel and send again by another.
RESEND_MARGIN_S = 0.2


def send_run(
    context: Context, commodity: Commodity, route: Route, flow: Flow | None, run: Run, now: float
) -> None:
    """`flow` is None for a run that is being sent again."""
    run.attempts += 1
    if run.form == CELLS:
        commodity.relayed_bytes += run.size_bytes
        keep = context.paced and run.flow_id & wire.CLASS_RELIABLE
        _send_cells(commodity, route, run.flow_id, run.items, run, bool(keep), now)
        return
    if commodity.peer.keys.current is None:
        context.drop("unreachable", len(run.items))
        return
    is_direct = route.label == wire.LABEL_SELF
    if run.sequence < 0:
        overhead = wire.DIRECT_OVERHEAD_BYTES if is_direct else wire.RELAYED_OVERHEAD_BYTES
        _number(commodity, run, min(route.tunnel.mtu.size_bytes - overhead, context.settings.mtu))
    reliable = flow is None or flow.reliable
    hold = _hold(commodity, route, flow, now) if run.flow_id != wire.UNORDERED_FLOW else 0
    if is_direct:
        _send_direct(commodity, route, run, hold, reliable, now)
        return
    commodity.sent_via_relay_bytes += run.size_bytes
    keys = commodity.peer.keys
    counter = keys.counters[wire.CELL_LANE]
    keys.counters[wire.CELL_LANE] += len(run.items)
    cells = commodity.peer.keys.current.session.seal_cells(
        counter, _message(run, hold, counter), run.items
    )
    cell_class = reliable * wire.CLASS_RELIABLE | run.flow_id & wire.CLASS_FLOW_MASK
    _send_cells(commodity, route, cell_class, cells, run, reliable, now)


def send_loose_cell(
    context: Context, route: Route, cell_class: int, cell: bytes, now: float
) -> None:
    """Send a handshake message or a keepalive through a relay, ahead of any queue."""
    prefix = wire.lead(wire.CELL, context.settings.hop_limit - 1, now)
    route.tunnel.send_control(now, prefix + wire.CELL_ROUTE.pack(route.label, cell_class) + cell)


def _number(commodity: Commodity, run: Run, room_bytes: int) -> None:
    """Fix what each datagram will hold, and give the datagrams their place in the flow."""
    if run.marked and run.header:
        run.header = inner.mark_congestion(run.header)
    elif run.marked:
        run.items[0] = inner.mark_congestion(run.items[0])
    if len(run.items) > 1 and not run.header:
        run.items = _bundle(run.items, room_bytes)
    run.sequence = commodity.sequences.get(run.flow_id, 0)
    commodity.sequences[run.flow_id] = run.sequence + len(run.items)


def _bundle(packets: list[bytes], room_bytes: int) -> list[bytes]:
    """Small packets that are waiting together share a datagram."""
    bundles = []
    start = size = 0
    for index, length in enumerate(map(len, packets)):
        size += length
        if size > room_bytes and index > start:
            bundles.append(b"".join(packets[start:index]))
            start, size = index, length
    bundles.append(b"".join(packets[start:]))
    return bundles


def _hold(commodity: Commodity, route: Route, flow: Flow | None, now: float) -> int:
    """How long the receiver should wait if it finds a gap before this run."""
    wait_s = 0.0
    if flow is None or flow.reliable:
        round_trip_s = max(route.tunnel.gauges.last_round_trip_s, commodity.queue.round_trip_s)
        wait_s = RESEND_MARGIN_S + 2.5 * round_trip_s
    if flow is not None:
        # A relay may itself use several ways.
        if route is not flow.route or route.label != wire.LABEL_SELF:
            previous, flow.route = flow.route, route
            if isinstance(previous, Route) and _may_be_overtaken(previous, route):
                expected_at = flow.sent_at + _longest_trip_s(previous, now)
                flow.overtaking_until = max(flow.overtaking_until, expected_at)
        flow.sent_at = now
        if flow.overtaking_until - now > wait_s:
            wait_s = flow.overtaking_until - now
    return bisect_left(wire.HOLD_S, wait_s, hi=len(wire.HOLD_S) - 1) if wait_s else 0


def _may_be_overtaken(previous: Route, route: Route) -> bool:
    """What went by a quicker way that has fallen silent is more likely lost than late."""
    is_silent = previous.tunnel.is_overdue and previous.base_delay_s <= route.base_delay_s + 0.001
    return previous.tunnel.up and not is_silent


def _longest_trip_s(route: Route, now: float) -> float:
    gauges = route.tunnel.gauges
    trip_s = 1.5 * max(gauges.last_round_trip_s, route.base_delay_s) + ARRIVAL_MARGIN_S
    # Reports lag, so a queue may have grown that the round trip does not show yet.
    rate = gauges.rate_bytes_per_s(now) + LEAST_BYTES_PER_S
    trip_s += min(route.tunnel.ledger.in_flight_bytes / rate, RESEND_MARGIN_S)
    if route.label != wire.LABEL_SELF:
        trip_s += RELAY_MARGIN_S + 8 * route.remote_s
    return trip_s


def _message(run: Run, hold: int, counter: int) -> bytes:
    message = wire.message(run.form, hold, run.flow_id, run.sequence, counter)
    if not run.header:
        return message
    count = len(run.items)
    return message + offload.share_header(run.header, run.segment_bytes, run.skip, count, run.last)


def _send_direct(
    commodity: Commodity, route: Route, run: Run, hold: int, keep: bool, now: float
) -> None:
    tunnel = route.tunnel
    room_bytes = tunnel.mtu.size_bytes - wire.DIRECT_OVERHEAD_BYTES - len(run.header)
    entry = Entry(0, 0, 0, now, commodity, run if keep else None)
    if max(map(len, run.items)) <= room_bytes:
        counter = route.neighbour.keys.counters[tunnel.lane]
        prefix = wire.lead(wire.DATA, 0, now) + _message(run, hold, counter)
        tunnel.send(now, prefix, run.items, entry)
    elif len(run.items) == 1:
        body = wire.lead(wire.DATA, 0, now) + _message(run, hold, 0) + run.items[0]
        tunnel.send_in_pieces(now, body, entry)
    else:
        for index in range(len(run.items)):
            _send_direct(commodity, route, run.part(index, index + 1), hold, keep, now)


def _send_cells(
    commodity: Commodity,
    route: Route,
    cell_class: int,
    cells: list[bytes],
    run: Run,
    keep: bool,
    now: float,
) -> None:
    tunnel = route.tunnel
    prefix = wire.lead(wire.CELL, run.hops_left - 1, now)
    prefix += wire.CELL_ROUTE.pack(route.label, cell_class)
    entry = Entry(0, 0, 0, now, commodity, run if keep else None)
    if max(map(len, cells)) <= tunnel.mtu.size_bytes - wire.CELL_HOP_OVERHEAD_BYTES:
        tunnel.send(now, prefix, cells, entry)
    elif len(cells) == 1:
        tunnel.send_in_pieces(now, prefix + cells[0], entry)
    else:
        for index, cell in enumerate(cells):
            _send_cells(commodity, route, cell_class, [cell], run.part(index, index + 1), keep, now)
