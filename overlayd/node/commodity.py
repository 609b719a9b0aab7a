"""The traffic for one destination: its queue, and the routes that it may take."""

import math
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING

from overlayd.node.context import Context
from overlayd.node.timers import Sleeper
from overlayd.node.tunnel import Tunnel
from overlayd.protocol import icmp, offload, wire
from overlayd.routing.fair_queue import FairQueue, Flow
from overlayd.routing.pressure import Pressure
from overlayd.routing.runs import Run

if TYPE_CHECKING:
    from overlayd.node.peer import Peer

#: The form of a run whose items are sealed end to end; its `flow_id` is then the cell class.
CELLS = 8
UNREACHABLE_AFTER_S = 3.0
MAX_ATTEMPTS = 4
MAX_PARKED_RUNS = 64
MAX_RESEND_RUNS = 1024


@dataclass(slots=True, eq=False)
class Route:
    """A tunnel, as a way toward one destination."""

    tunnel: Tunnel
    neighbour: "Peer"
    label: int  # The neighbour's for the destination; LABEL_SELF if it is the destination.
    hops: int
    base_delay_s: float  # One way, to the destination, with no queue.
    toll_s: float = 0.0  # What it costs for being longer than it need be.
    cost_s: float = 0.0  # To bulk traffic.
    mean_cost_s: float = 0.0
    delay_s: float = 0.0  # To light traffic.
    remote_s: float = 0.0  # The neighbour's pressure for the destination.

    def permits(self, flow: Flow, run: Run) -> bool:
        return self.hops <= run.hops_left and self.neighbour is not flow.previous_hop


class Commodity(Sleeper):
    def __init__(self, context: Context, peer: "Peer") -> None:
        self.peer = peer
        self.queue = FairQueue(context, managed=context.paced)
        self.fifo = Flow(wire.UNORDERED_FLOW)  # The one flow, under the paper's policies.
        self.resends: deque[Run] = deque()
        self.pressure = Pressure()
        self.routes: list[Route] = []
        self.routes_version = -1
        self.routed_at = -math.inf
        self.quickest: Route | None = None
        self.best: Route | None = None
        self.priced_at = -math.inf
        self.express_until = -math.inf  # Till then, a light packet may leave with no new look.
        self.backlogged_at = -math.inf
        self.sequences: dict[int, int] = {}  # The next for each flow id, which outlives flows.
        self.relayed_bytes = 0
        self.sent_via_relay_bytes = 0
        self._parked: deque[tuple[Flow, Run]] = deque()
        self._restarted_at = -math.inf
        self._context = context

    def configure(self) -> None:
        self.queue.managed = self._context.paced
        while self.queue.light:
            self.queue.demote()
        self.routes_version, self.express_until = -1, -math.inf

    def push(self, flow: Flow, run: Run) -> None:
        context = self._context
        if self.peer.keys.current is None and run.form != CELLS:
            if len(self._parked) >= MAX_PARKED_RUNS:
                self._refuse(self._parked.popleft()[1], run.since)
            self._parked.append((flow, run))
        else:
            self.queue.push(flow, run)
            context.active[self] = None
            excess_bytes = self.queue.size_bytes - context.settings.queue_limit_bytes
            if excess_bytes > 0:
                self.queue.shed(excess_bytes, "queue_full")
        if self.due == math.inf:
            context.timers.wake_by(self, run.since + UNREACHABLE_AFTER_S)

    def note_traffic(self, now: float) -> None:
        """A packet went past the queue; look at the routes as if it had been in it."""
        self._context.active[self] = None
        self._context.timers.wake_by(self, now + UNREACHABLE_AFTER_S)

    def unpark(self, now: float) -> None:
        """A session has begun, so what waited for one can go."""
        parked, self._parked = self._parked, deque()
        for flow, run in parked:
            run.since = now
            self.push(flow, run)

    def resend(self, run: Run) -> bool:
        """Queue a lost run ahead of all else, unless it has had its chances."""
        if run.attempts >= MAX_ATTEMPTS or len(self.resends) >= MAX_RESEND_RUNS:
            return False
        if self.peer.closed or (run.form != CELLS and run.since <= self._restarted_at):
            return False
        self.resends.append(run)
        self._context.active[self] = None
        self._context.timers.wake_by(self, run.since + UNREACHABLE_AFTER_S)
        return True

    def restart(self, now: float) -> None:
        self.sequences.clear()
        self._drop_resends()
        self._restarted_at = now - 1e-6

    def close(self) -> None:
        self.queue.shed(self.queue.size_bytes, "no_route")
        self._context.drop("no_route", sum(len(run.items) for _, run in self._parked))
        self._parked.clear()
        self._context.active.pop(self, None)

    def wake(self, now: float) -> float:
        """Expire what cannot leave."""
        too_old = now - UNREACHABLE_AFTER_S
        while self._parked and self._parked[0][1].since <= too_old:
            self._refuse(self._parked.popleft()[1], now)
        if not self.routes:
            for _, run in self.queue.expire(too_old):
                self._refuse(run, now)
            if self.resends and self.resends[0].since <= too_old:
                self._drop_resends()
        holds_packets = self._parked or self.queue.size_bytes or self.resends
        return now + 0.25 if holds_packets else math.inf

    def _drop_resends(self) -> None:
        self._context.drop("unreachable", sum(len(run.items) for run in self.resends))
        self.resends.clear()

    def _refuse(self, run: Run, now: float) -> None:
        self._context.drop("unreachable", len(run.items))
        if run.form != CELLS:
            answer_unreachable(self._context, run.header + run.items[0], now)


def answer_unreachable(context: Context, packet: bytes, now: float) -> None:
    if (error := icmp.unreachable(packet)) and context.icmp_errors.take(now):
        context.frames.append(offload.NO_OFFLOAD + error)
