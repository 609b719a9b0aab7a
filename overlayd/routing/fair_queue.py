"""One destination's queue: flows served in turn, light ones first, each under its own CoDel."""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Protocol

from overlayd.routing.codel import CoDel
from overlayd.routing.runs import Run

LIGHT_BYTES_PER_S = 32_000
LIGHT_BURST_BYTES = 3_000
MAX_RUN_ITEMS = 64
FULL_PACKET_BYTES = 1500

# TCP needs some backlog to ride out its own back-off. Other traffic may not react to a drop at
# all, so it is given room for random bursts. Neither delays any flow but itself.
TCP_TARGET_S = 0.025
OTHER_TARGET_S = 0.1
INTERVAL_S = 0.1
#: CoDel takes many seconds to tame a flow that ignores it, so waiting also has a hard limit.
LONGEST_WAIT_S = 0.6


class Tally(Protocol):
    def drop(self, reason: str, packets: int) -> None: ...

    def count_mark(self) -> None: ...


class Flow:
    __slots__ = (
        "always_light",
        "codel",
        "deficit_bytes",
        "id",
        "light_bytes",
        "overtaking_until",
        "previous_hop",
        "reliable",
        "route",
        "runs",
        "seen_at",
        "sent_at",
        "size_bytes",
    )

    def __init__(
        self,
        flow_id: int,
        reliable: bool = False,
        always_light: bool = False,
        previous_hop: Hashable = None,
    ) -> None:
        self.id = flow_id
        self.reliable = reliable  # TCP data: a lost datagram is sent again.
        self.always_light = always_light
        self.previous_hop = previous_hop  # Set if this node is relaying the flow.
        self.runs: deque[Run] = deque()
        self.size_bytes = 0
        self.deficit_bytes = 0
        self.light_bytes = float(LIGHT_BURST_BYTES)
        self.seen_at = 0.0
        self.codel = CoDel()
        # For the sender's reckoning of how long the receiver should wait at a gap.
        self.route: Hashable = None
        self.sent_at = 0.0
        self.overtaking_until = -math.inf

    def stays_light(self, size_bytes: int, now: float) -> bool:
        """Whether the flow has earned the right to send this much ahead of the others."""
        earned_bytes = self.light_bytes + max(now - self.seen_at, 0.0) * LIGHT_BYTES_PER_S
        self.light_bytes, self.seen_at = min(earned_bytes, LIGHT_BURST_BYTES), now
        if not self.always_light:
            if size_bytes > self.light_bytes:
                return False
            self.light_bytes -= size_bytes
        return True


class FairQueue:
    """A flow with packets is in exactly one of `light` and `bulk`."""

    def __init__(self, tally: Tally, managed: bool = True) -> None:
        self.light: deque[Flow] = deque()
        self.bulk: deque[Flow] = deque()
        self.size_bytes = 0
        self.round_trip_s = 0.0  # Of the slowest path in use; CoDel's patience follows it.
        self.reserve_s = 0.0  # Backlog that is wanted, and so not signalled as congestion.
        self._quantum_bytes = FULL_PACKET_BYTES
        self.managed = managed  # If not, no flow is light and no packet is dropped for waiting.
        self._tally = tally

    def push(self, flow: Flow, run: Run) -> None:
        self.size_bytes += run.size_bytes
        flow.size_bytes += run.size_bytes
        flow.runs.append(run)
        if len(flow.runs) > 1:
            flow.seen_at = run.since
            return
        self._place(flow, run.since)

    def demote(self) -> None:
        """The first light flow found no room, and must queue like the others."""
        self.bulk.append(self.light.popleft())

    def take_light(self) -> Run:
        flow = self.light.popleft()
        run = self._remove(flow, MAX_RUN_ITEMS)
        if flow.runs:
            self._place(flow, flow.seen_at)
        return run

    def next_bulk(self, now: float) -> Flow | None:
        """The flow whose turn it is, after any drop that is due. It is then `bulk[0]`."""
        bulk = self.bulk
        while bulk:
            flow = bulk[0]
            if flow.deficit_bytes <= 0 and len(bulk) > 1:
                flow.deficit_bytes += self._quantum_bytes
                bulk.rotate(-1)
            elif not self.managed or self._manage(flow, now):
                return flow
        return None

    def take_bulk(self, budget_bytes: float) -> Run:
        """Up to `budget_bytes` from `bulk[0]`, and at least one packet."""
        flow = self.bulk[0]
        head = flow.runs[0]
        count = min(budget_bytes * len(head.items) / head.size_bytes, MAX_RUN_ITEMS)
        run = self._remove(flow, int(count) or 1)
        if not flow.runs:
            self.bulk.popleft()
        elif len(self.bulk) > 1:
            flow.deficit_bytes -= run.size_bytes
            self._quantum_bytes = max(run.size_bytes, FULL_PACKET_BYTES)
        return run

    def wait_s(self, now: float) -> float:
        """How long the oldest packet of the next few bulk flows has waited."""
        return now - min((flow.runs[0].since for flow in islice(self.bulk, 16)), default=now)

    def shed(self, excess_bytes: int, reason: str) -> None:
        """Drop at least this much from the heads of the fattest flows."""
        keep_bytes = max(self.size_bytes - excess_bytes, 0)
        for flow in sorted((*self.bulk, *self.light), key=lambda flow: -flow.size_bytes):
            while flow.runs and self.size_bytes > keep_bytes:
                self._tally.drop(reason, len(self._remove(flow, MAX_RUN_ITEMS).items))
        self._forget_empty()

    def expire(self, before: float) -> Iterator[tuple[Flow, Run]]:
        """Remove what arrived before a time. The caller counts the drops."""
        for flow in (*self.light, *self.bulk):
            while flow.runs and flow.runs[0].since < before:
                yield flow, self._remove(flow, MAX_RUN_ITEMS)
        self._forget_empty()

    def _forget_empty(self) -> None:
        for flows in self.light, self.bulk:
            waiting = [flow for flow in flows if flow.runs]
            flows.clear()
            flows.extend(waiting)

    def _place(self, flow: Flow, now: float) -> None:
        if flow.stays_light(flow.runs[0].size_bytes, now) and self.managed:
            self.light.append(flow)
        else:
            self.bulk.append(flow)

    def _remove(self, flow: Flow, count: int) -> Run:
        run = flow.runs[0]
        run = run.split(count) if count < len(run.items) else flow.runs.popleft()
        flow.size_bytes -= run.size_bytes
        self.size_bytes -= run.size_bytes
        return run

    def _manage(self, flow: Flow, now: float) -> bool:
        """Apply queue management to the head of `flow`; False if that dropped something."""
        head = flow.runs[0]
        wait_s = now - head.since
        target_s = max(TCP_TARGET_S if flow.reliable else OTHER_TARGET_S, self.round_trip_s / 2)
        target_s = max(target_s, self.reserve_s)
        if wait_s < target_s or flow.size_bytes <= 3 * FULL_PACKET_BYTES:
            flow.codel.below_target()
            return True
        if wait_s > LONGEST_WAIT_S + target_s and flow.size_bytes > 16 * FULL_PACKET_BYTES:
            self._tally.drop("waited_too_long", len(self._remove(flow, MAX_RUN_ITEMS).items))
        elif flow.previous_hop is not None or head.marked:
            # A relay's drop would leave a gap to wait at; its backlog slows the source instead.
            return True
        elif not flow.codel.above_target(now, max(INTERVAL_S, self.round_trip_s + target_s)):
            return True
        elif head.ecn_capable:
            if len(head.items) > 1:
                flow.runs.appendleft(head.split(1))
            flow.runs[0].marked = True
            self._tally.count_mark()
            return True
        else:
            self._remove(flow, 1)
            self._tally.drop("aqm", 1)
        if not flow.runs:
            self.bulk.popleft()
        return False
