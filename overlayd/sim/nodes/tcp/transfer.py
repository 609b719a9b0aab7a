"""One TCP connection that sends from a channel's near end to its far end, and its history."""

import math
from array import array
from bisect import bisect_left

from overlayd.sim.nodes.channel import Channel
from overlayd.sim.nodes.tcp.receiver import Receiver
from overlayd.sim.nodes.tcp.sender import Sender


class Transfer:
    """Connects now, and sends `size_bytes` or for `seconds`, whichever ends first."""

    def __init__(
        self,
        channel: Channel,
        seconds: float = math.inf,
        size_bytes: int | None = None,
        ecn: bool = False,
    ) -> None:
        self.started_at = channel.fabric.now
        self._clock = channel.fabric
        self._times, self._totals = array("d", [-math.inf]), array("q", [0])
        self.receiver = Receiver(channel, self._record)
        self.sender = Sender(channel, seconds, size_bytes, ecn)

    @property
    def duration_s(self) -> float | None:
        """From the SYN until the last of `size_bytes` was acknowledged, if it has been."""
        finished_at = self.sender.finished_at
        return None if finished_at is None else finished_at - self.started_at

    def goodput(self, since: float, until: float) -> float:
        """The bytes per second that reached the receiving application, in order."""
        first, last = (self._totals[bisect_left(self._times, at) - 1] for at in (since, until))
        return (last - first) / (until - since)

    def _record(self) -> None:
        self._times.append(self._clock.now)
        self._totals.append(self.receiver.received_bytes)
