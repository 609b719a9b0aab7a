"""What a node hands to the shell around it, and the uplinks' rates that all of it must share."""

from overlayd.congestion.token_bucket import TokenBucket
from overlayd.node.settings import NodeSettings
from overlayd.node.wiring import Event, Path, Transmit, batches
from overlayd.protocol import icmp, offload, wire

MAX_EVENTS = 4096
ICMP_ERRORS_PER_S = 100
BURST_TICKS = 4  # An uplink may catch up on this many ticks that came late.


class Outbox:
    """The shell drains and clears `transmits`, `frames` and `events`."""

    def __init__(self) -> None:
        self.transmits: list[Transmit] = []
        self.frames: list[bytes] = []
        self.events: list[Event] = []
        self.control_bytes = 0
        self.data_bytes = 0
        self._uplinks: dict[str, TokenBucket] = {}  # Only those with a configured rate.
        self._icmp_errors = TokenBucket(ICMP_ERRORS_PER_S, ICMP_ERRORS_PER_S)

    def configure(self, settings: NodeSettings) -> None:
        self._uplinks = {
            uplink.name: TokenBucket(rate, max(rate * BURST_TICKS * settings.tick_s, settings.mtu))
            for uplink in settings.uplinks
            if (rate := uplink.rate_bytes_per_s)
        }

    def uplink_budget_bytes(self, uplink: str, now: float) -> float:
        bucket = self._uplinks.get(uplink)
        return bucket.available(now) if bucket else float("inf")

    def send_data(self, path: Path, datagrams: list[bytes], wire_bytes: int) -> None:
        if len(datagrams) == 1:
            self.transmits.append(Transmit(path, datagrams))
        else:
            self.transmits += [Transmit(path, batch) for batch in batches(datagrams)]
        self.data_bytes += wire_bytes
        if bucket := self._uplinks.get(path.uplink):
            bucket.spend(wire_bytes)

    def send_control(self, path: Path, datagram: bytes, priority: bool = False) -> int:
        """Send a datagram that carries no data, and return its size on the wire."""
        self.transmits.append(Transmit(path, [datagram], priority))
        wire_bytes = len(datagram) + wire.outer_bytes(path.host) + wire.ETHERNET_BYTES
        self.control_bytes += wire_bytes
        if bucket := self._uplinks.get(path.uplink):
            bucket.spend_without_long_debt(wire_bytes)
        return wire_bytes

    def answer_unreachable(self, packet: bytes, now: float) -> None:
        if (error := icmp.unreachable(packet)) and self._icmp_errors.take(now):
            self.frames.append(offload.NO_OFFLOAD + error)

    def log(self, level: int, text: str) -> None:
        if len(self.events) < MAX_EVENTS:
            self.events.append(Event(level, text))
