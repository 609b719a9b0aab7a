"""Which flow a packet belongs to. Flows that fall silent are forgotten."""

import math
from collections.abc import Callable, Hashable

from overlayd.node.commodity import Commodity
from overlayd.node.context import Context
from overlayd.node.peer import Peer
from overlayd.node.timers import Sleeper
from overlayd.protocol import wire
from overlayd.routing.fair_queue import Flow

MAX_FLOWS = 16384  # In the whole node.
SHARED_FLOWS = 64  # For each destination; flows past the limits are hashed onto these.
IDLE_S = 5.0


class FlowTable(Sleeper):
    def __init__(self, context: Context) -> None:
        self.known: dict[Hashable, tuple[Commodity, Flow]] = {}
        self._context = context
        self._free_ids: dict[Commodity, list[int]] = {}
        self._next_ids: dict[Commodity, int] = {}
        self._shared: dict[tuple[Commodity, int], Flow] = {}

    def add(self, key: Hashable, commodity: Commodity, flow: Flow, now: float) -> Flow:
        """Give a new flow its id. Returns the flow to use, which may be a shared one."""
        if not self._context.paced:
            flow = commodity.fifo
        if len(self.known) >= MAX_FLOWS or not self._give_id(commodity, flow):
            return self._share(key, commodity, flow)
        self.known[key] = commodity, flow
        self._context.timers.wake_by(self, now + IDLE_S)
        return flow

    def forget_misrouted(self, owner: Callable[[bytes], Peer | None], everything: bool) -> None:
        """After a reload, forget the flows whose destination now belongs to another peer."""
        self._forget(
            [
                key
                for key, (commodity, _) in self.known.items()
                if everything
                or commodity.peer.closed
                or (isinstance(key, bytes) and owner(key) is not commodity.peer)
            ]
        )

    def _forget(self, stale: list[Hashable]) -> None:
        for key in stale:
            commodity, flow = self.known.pop(key)
            if flow.previous_hop is None and flow is not commodity.fifo:
                self._free_ids.setdefault(commodity, []).append(flow.id)

    def wake(self, now: float) -> float:
        self._forget(
            [
                key
                for key, (_, flow) in self.known.items()
                if now - flow.seen_at >= IDLE_S / 2 and not flow.runs
            ]
        )
        self._shared = {key: flow for key, flow in self._shared.items() if flow.runs}
        for commodity in [commodity for commodity in self._next_ids if commodity.peer.closed]:
            del self._next_ids[commodity]
            self._free_ids.pop(commodity, None)
        return now + IDLE_S if self.known or self._shared else math.inf

    def _give_id(self, commodity: Commodity, flow: Flow) -> bool:
        if flow.previous_hop is not None or flow is commodity.fifo:
            return True
        if free_ids := self._free_ids.get(commodity):
            flow.id = free_ids.pop()
            return True
        flow.id = self._next_ids.get(commodity, SHARED_FLOWS)
        self._next_ids[commodity] = min(flow.id + 1, wire.MAX_FLOWS)
        return flow.id < wire.MAX_FLOWS

    def _share(self, key: Hashable, commodity: Commodity, flow: Flow) -> Flow:
        if flow is commodity.fifo:
            return flow
        bucket = hash(key) % SHARED_FLOWS
        return self._shared.setdefault((commodity, bucket), Flow(bucket))
