"""One destination's queue: flows served in turn, sparse ones first, each under its own CoDel."""

from collections import deque
from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Protocol

from overlayd.queueing.codel import CoDel
from overlayd.queueing.runs import Run

SPARSE_BYTES_PER_S = 32_000  # A call, a game or a terminal stays under this.
SPARSE_BURST_BYTES = 3_000
MAX_RUN_ITEMS = 64  # What one segmented send can take.
FULL_PACKET_BYTES = 1500
SAMPLED_FLOWS = 16  # The queue's wait is read from this many flows, so that it costs little.

#: Traffic other than TCP may not react to a drop at all, so it gets room for random bursts.
OTHER_TARGET_S = 0.1
INTERVAL_S = 0.1  # CoDel's usual interval, for round trips that are shorter.
#: A flow that holds no more than this is not a standing queue, however slow the link.
HARMLESS_BYTES = 3 * FULL_PACKET_BYTES
#: CoDel takes many seconds to tame a flow that ignores it, so waiting also has a hard limit.
LONGEST_WAIT_S = 0.6
LONGEST_TCP_WAIT_S = 3.0  # A radio may fade for seconds, and TCP would lose its whole window.
LONGEST_WAIT_BYTES = 16 * FULL_PACKET_BYTES


class Tally(Protocol):
    def drop(self, reason: str, packets: int) -> None: ...

    def count_mark(self) -> None: ...


class Flow:
    """The packets of one connection, or of one class of cells, and its standing in the queue."""

    __slots__ = (
        "always_sparse",
        "codel",
        "deficit_bytes",
        "id",
        "previous_hop",
        "reliable",
        "runs",
        "seen_at",
        "size_bytes",
        "sparse_bytes",
    )

    def __init__(
        self,
        flow_id: int,
        reliable: bool = False,
        always_sparse: bool = False,
        previous_hop: Hashable = None,
    ) -> None:
        self.id = flow_id
        self.reliable = reliable  # TCP data: a lost datagram is sent again.
        self.always_sparse = always_sparse
        self.previous_hop = previous_hop  # Set if this node is relaying the flow.
        self.runs: deque[Run] = deque()
        self.size_bytes = 0
        self.deficit_bytes = 0
        self.sparse_bytes = float(SPARSE_BURST_BYTES)
        self.seen_at = 0.0
        self.codel = CoDel()

    def note_packet(self, now: float) -> None:
        self.seen_at = now

    def stays_sparse(self, size_bytes: int, now: float) -> bool:
        """Whether the flow has earned the right to send this much ahead of the others."""
        earned_bytes = self.sparse_bytes + max(now - self.seen_at, 0.0) * SPARSE_BYTES_PER_S
        self.sparse_bytes, self.seen_at = min(earned_bytes, SPARSE_BURST_BYTES), now
        if not self.always_sparse:
            if size_bytes > self.sparse_bytes:
                return False
            self.sparse_bytes -= size_bytes
        return True


class FairQueue:
    """A flow with packets is in exactly one of `sparse` and `bulk`.

    In a queue that is not `managed`, no flow is sparse and no packet is dropped for waiting.
    """

    def __init__(self, tally: Tally, managed: bool = True) -> None:
        self.sparse: deque[Flow] = deque()
        self.bulk: deque[Flow] = deque()
        self.size_bytes = 0
        self._managed = managed
        self._tally = tally
        self._quantum_bytes = FULL_PACKET_BYTES
        self._target_s = OTHER_TARGET_S
        self._round_trip_s = 0.0

    def set_managed(self, managed: bool) -> None:
        self._managed = managed
        self.bulk += self.sparse
        self.sparse.clear()

    def set_target(self, target_s: float, round_trip_s: float) -> None:
        """How long TCP's packets may wait, and how long its sender takes to hear of a drop."""
        self._target_s, self._round_trip_s = target_s, round_trip_s

    @property
    def longest_target_s(self) -> float:
        return max(self._target_s, OTHER_TARGET_S)

    def push(self, flow: Flow, run: Run) -> None:
        self.size_bytes += run.size_bytes
        flow.size_bytes += run.size_bytes
        flow.runs.append(run)
        if len(flow.runs) > 1:
            flow.seen_at = run.since
        else:
            self._place(flow, run.since)

    def take_sparse(self) -> Run:
        """The first run of `sparse[0]`."""
        flow = self.sparse.popleft()
        run = self._remove(flow, MAX_RUN_ITEMS)
        if flow.runs:
            self._place(flow, flow.seen_at)
        return run

    def demote(self) -> None:
        """The first sparse flow found no room, and must queue like the others."""
        self.bulk.append(self.sparse.popleft())

    def next_bulk(self, now: float) -> Flow | None:
        """The flow whose turn it is, after any drop that is due. It is then `bulk[0]`."""
        bulk = self.bulk
        while bulk:
            flow = bulk[0]
            if flow.deficit_bytes <= 0 and len(bulk) > 1:
                flow.deficit_bytes += self._quantum_bytes
                bulk.rotate(-1)
            elif not self._managed or self._manage(flow, now):
                return flow
        return None

    def take_bulk(self, budget_bytes: float) -> Run:
        """About `budget_bytes` from `bulk[0]`, and at least one packet."""
        flow = self.bulk[0]
        run = self._remove(flow, min(flow.runs[0].packets_within(budget_bytes), MAX_RUN_ITEMS))
        if not flow.runs:
            self.bulk.popleft()
        elif len(self.bulk) > 1:
            flow.deficit_bytes -= run.size_bytes
            self._quantum_bytes = max(run.size_bytes, FULL_PACKET_BYTES)
        return run

    def wait_s(self, now: float) -> float:
        """How long the oldest packet of the next few bulk flows has waited."""
        oldest = now
        for flow in islice(self.bulk, SAMPLED_FLOWS):
            if flow.runs[0].since < oldest:
                oldest = flow.runs[0].since
        return now - oldest

    def relayed_bytes(self) -> int:
        """What the next few bulk flows hold for other nodes."""
        flows = islice(self.bulk, SAMPLED_FLOWS)
        return sum(flow.size_bytes for flow in flows if flow.previous_hop is not None)

    def shed(self, excess_bytes: int, reason: str) -> None:
        """Drop at least this much from the heads of the fattest flows."""
        keep_bytes = max(self.size_bytes - excess_bytes, 0)
        for flow in sorted((*self.bulk, *self.sparse), key=lambda flow: -flow.size_bytes):
            while flow.runs and self.size_bytes > keep_bytes:
                self._tally.drop(reason, len(self._remove(flow, MAX_RUN_ITEMS).items))
        self._forget_empty()

    def expire(self, before: float) -> Iterator[Run]:
        """Remove what arrived before a time. The caller counts the drops."""
        for flow in (*self.sparse, *self.bulk):
            while flow.runs and flow.runs[0].since < before:
                yield self._remove(flow, MAX_RUN_ITEMS)
        self._forget_empty()

    def _forget_empty(self) -> None:
        for flows in self.sparse, self.bulk:
            waiting = [flow for flow in flows if flow.runs]
            flows.clear()
            flows.extend(waiting)

    def _place(self, flow: Flow, now: float) -> None:
        if flow.stays_sparse(flow.runs[0].size_bytes, now) and self._managed:
            self.sparse.append(flow)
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
        target_s = self._target_s if flow.reliable else self.longest_target_s
        if wait_s < target_s or flow.size_bytes <= HARMLESS_BYTES:
            flow.codel.below_target()
            return True
        is_own_tcp = flow.reliable and flow.previous_hop is None
        longest_s = LONGEST_TCP_WAIT_S if is_own_tcp else LONGEST_WAIT_S + target_s
        if wait_s > longest_s and flow.size_bytes > LONGEST_WAIT_BYTES:
            self._tally.drop("waited_too_long", len(self._remove(flow, MAX_RUN_ITEMS).items))
        elif flow.previous_hop is not None or head.marked:
            # A relay's drop would leave a gap to wait at; its backlog slows the source instead.
            return True
        elif not flow.codel.above_target(now, max(INTERVAL_S, self._round_trip_s + target_s)):
            return True
        elif head.ecn_capable:
            if len(head.items) > 1:
                flow.runs.appendleft(head.split(1))
            flow.runs[0].mark()
            self._tally.count_mark()
            return True
        else:
            self._remove(flow, 1)
            self._tally.drop("aqm", 1)
        if not flow.runs:
            self.bulk.popleft()
        return False
