"""What a tunnel has sent and not yet heard about."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

from overlayd.routing.runs import Run


@dataclass(slots=True)
class Entry:
    first: int  # Counter of the first datagram.
    count: int
    wire_bytes: int
    sent_at: float
    commodity: Hashable = None  # None for a probe.
    run: Run | None = None  # Kept if it is to be sent again when lost.
    mtu_probe_bytes: int = 0
    asked: bool = False  # A probe that the estimator asked for.


@dataclass(slots=True)
class Settlement:
    delivered_bytes: float = 0.0
    lost_bytes: float = 0.0
    packets: int = 0
    lost_packets: int = 0
    informs_estimator: bool = False
    largest_delivered_bytes: int = 0  # On the wire, of one datagram.
    lost_sizes: list[int] = field(default_factory=list)
    resends: list[tuple[Hashable, Run]] = field(default_factory=list)
    mtu_probes: list[tuple[int, bool]] = field(default_factory=list)


class Ledger:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque()
        self.in_flight_bytes = 0
        self.by_commodity: dict[Hashable, int] = {}

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if (commodity := entry.commodity) is not None:
            self.in_flight_bytes += entry.wire_bytes
            self.by_commodity[commodity] = self.by_commodity.get(commodity, 0) + entry.wire_bytes

    def settle(self, through: int, holes: list[tuple[int, int]]) -> Settlement:
        """Close the entries below `through`: lost where they meet a hole, else delivered."""
        outcome = Settlement()
        entries = self.entries
        while entries and entries[0].first + entries[0].count <= through:
            entry = entries.popleft()
            lost = self._find_lost(entry, holes, outcome) if holes else 0
            if entry.mtu_probe_bytes:
                outcome.mtu_probes.append((entry.mtu_probe_bytes, not lost))
                continue
            outcome.packets += entry.count
            outcome.lost_packets += lost
            outcome.informs_estimator |= entry.asked
            if entry.commodity is not None:
                self._settle_data(entry, lost, outcome)
        return outcome

    def take_runs(self) -> list[tuple[Hashable, Run]]:
        """Hand over everything that could be sent again, leaving the entries to be settled."""
        runs = [(entry.commodity, entry.run) for entry in self.entries if entry.run]
        for entry in self.entries:
            entry.run = None
        return runs

    def _settle_data(self, entry: Entry, lost: int, outcome: Settlement) -> None:
        outcome.informs_estimator = True
        self.in_flight_bytes -= entry.wire_bytes
        self.by_commodity[entry.commodity] -= entry.wire_bytes
        if not self.by_commodity[entry.commodity]:
            del self.by_commodity[entry.commodity]
        each_bytes = entry.wire_bytes // entry.count
        outcome.lost_bytes += lost * each_bytes
        outcome.delivered_bytes += entry.wire_bytes - lost * each_bytes if lost < entry.count else 0
        outcome.lost_sizes += [each_bytes] * lost
        if lost < entry.count and each_bytes > outcome.largest_delivered_bytes:
            outcome.largest_delivered_bytes = each_bytes

    @staticmethod
    def _find_lost(entry: Entry, holes: list[tuple[int, int]], outcome: Settlement) -> int:
        spans = []
        covered = 0
        for start, end in holes:
            start, end = max(start - entry.first, covered), min(end - entry.first, entry.count)
            if start < end:
                spans.append((start, end))
                covered = end
        if spans and (run := entry.run):
            is_fragmented = len(run.items) != entry.count
            parts = [run] if is_fragmented else [run.part(*span) for span in spans]
            outcome.resends += [(entry.commodity, part) for part in parts]
        return sum(end - start for start, end in spans)
