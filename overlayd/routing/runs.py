"""A run: consecutive packets of one flow, which queues and schedulers handle as one."""

from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Run:
    form: int  # How the items are to be read; queues do not care.
    items: list[bytes]
    size_bytes: int  # Of the packets that the items stand for.
    since: float
    header: bytes = b""  # Shared by the items, if they are the segments of a super-packet.
    segment_bytes: int = 0
    skip: int = 0  # Segments of the super-packet that come before these.
    last: bool = True  # Whether these end the super-packet.
    ecn_capable: bool = False
    marked: bool = False
    hops_left: int = 0
    flow_id: int = 0
    sequence: int = -1  # Given when it is first sent, so that a drop here leaves no gap.
    attempts: int = 0

    def part(self, start: int, end: int) -> "Run":
        items = self.items[start:end]
        return Run(
            self.form,
            items,
            sum(map(len, items)) + len(items) * len(self.header),
            self.since,
            self.header,
            self.segment_bytes,
            self.skip + start,
            self.last and end >= len(self.items),
            self.ecn_capable,
            self.marked,
            self.hops_left,
            self.flow_id,
            self.sequence + start if self.sequence >= 0 else -1,
            self.attempts,
        )

    def split(self, count: int) -> "Run":
        """Remove the first `count` items, which must not be all, and return them as a run."""
        front = self.part(0, count)
        del self.items[:count]
        self.size_bytes -= front.size_bytes
        self.skip += count
        if self.sequence >= 0:
            self.sequence += count
        return front
