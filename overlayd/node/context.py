"""What all the parts of one node share: its settings, its outputs and its timers."""

import math
import random
from typing import TYPE_CHECKING

from overlayd.node.drops import DROP_REASONS
from overlayd.node.settings import NodeSettings
from overlayd.node.timers import Timers
from overlayd.node.wiring import Event, Path, Transmit
from overlayd.protocol import wire
from overlayd.routing.delay_window import PRICE_WEIGHT, DelayWindow
from overlayd.routing.estimator import Estimator, TunnelSetup
from overlayd.routing.pacer import Pacer
from overlayd.routing.registry import load_estimator, load_policy

if TYPE_CHECKING:
    from overlayd.node.commodity import Commodity
    from overlayd.node.tunnel import Tunnel

HOST_JITTER_S = 0.001
#: Turns delay into backlog where no rate is configured. Any value gives the same decisions.
NOMINAL_BYTES_PER_S = 750_000.0
BACKLOG_BYTES_PER_PRICE_S = PRICE_WEIGHT * NOMINAL_BYTES_PER_S
WINDOW_SLOT_S = 0.002
WINDOW_PROBE_PERIOD_S = 0.1
MAX_EVENTS = 4096
ICMP_ERRORS_PER_S = 100
REDIALS_PER_S = 6
REDIAL_BURST = 30

# Idle tunnels share a budget of probes, within what a NAT mapping survives.
KEEPALIVE_S = 1.0
LONGEST_KEEPALIVE_S = 20.0
KEEPALIVES_PER_S = 16


class _NoEstimator(Estimator):
    def backlog(self, now: float) -> float:
        return 0.0


class Context:
    def __init__(self, settings: NodeSettings, seed: int | None) -> None:
        self.transmits: list[Transmit] = []
        self.frames: list[bytes] = []
        self.events: list[Event] = []
        self.timers = Timers()
        self.rng = random.Random(seed)  # For ties and timers; never for anything secret.
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self.control_bytes = 0
        self.data_bytes = 0
        self.marked_packets = 0
        self.tunnel_count = 0
        self.tunnels_by_path: dict[Path, Tunnel] = {}
        self.active: dict[Commodity, None] = {}  # Those with packets to send.
        self.routes_rebuilt = False
        self.icmp_errors = Pacer(ICMP_ERRORS_PER_S, ICMP_ERRORS_PER_S)
        self.redials = Pacer(REDIALS_PER_S, REDIAL_BURST)
        self.awake_since = -math.inf  # Silence while this process was stalled proves nothing.
        self.apply(settings)

    def apply(self, settings: NodeSettings) -> None:
        policy = load_policy(settings.policy)
        name = settings.estimator if policy.uses_estimator else None
        self._estimator_class = load_estimator(name) if name else _NoEstimator
        self.policy = policy
        self.settings = settings
        self.paced = issubclass(self._estimator_class, DelayWindow)
        self.paced &= settings.policy != "centralized"
        self.uplink_pacers = {
            uplink.name: Pacer(rate, max(rate * 4 * settings.tick_s, settings.mtu))
            for uplink in settings.uplinks
            if (rate := uplink.rate_bytes_per_s)
        }

    def new_estimator(self, uplink: str) -> Estimator:
        settings = self.settings
        packet_bytes = settings.mtu + wire.DIRECT_OVERHEAD_BYTES + 28 + wire.ETHERNET_BYTES
        if issubclass(self._estimator_class, DelayWindow):
            timing = WINDOW_SLOT_S, NOMINAL_BYTES_PER_S, WINDOW_PROBE_PERIOD_S, HOST_JITTER_S
            return self._estimator_class(TunnelSetup(packet_bytes, *timing))
        rate = self.uplink_rate(uplink)
        setup = TunnelSetup(packet_bytes, settings.tick_s, rate, settings.probe_period_s)
        return self._estimator_class(setup)

    def uplink_rate(self, uplink: str) -> float:
        pacer = self.uplink_pacers.get(uplink)
        return pacer.rate if pacer else NOMINAL_BYTES_PER_S

    @property
    def keepalive_s(self) -> float:
        return min(max(self.tunnel_count / KEEPALIVES_PER_S, KEEPALIVE_S), LONGEST_KEEPALIVE_S)

    def drop(self, reason: str, packets: int = 1) -> None:
        self.dropped[reason] += packets

    def count_mark(self) -> None:
        self.marked_packets += 1

    def log(self, level: int, text: str) -> None:
        if len(self.events) < MAX_EVENTS:
            self.events.append(Event(level, text))

    def send_control(self, path: Path, datagram: bytes, priority: bool = False) -> int:
        """Send a datagram that carries no data, and return its size on the wire."""
        self.transmits.append(Transmit(path, [datagram], priority))
        wire_bytes = len(datagram) + wire.outer_bytes(path.host) + wire.ETHERNET_BYTES
        self.control_bytes += wire_bytes
        if pacer := self.uplink_pacers.get(path.uplink):
            pacer.spend(min(wire_bytes, max(pacer.credit + pacer.depth, 0)))
        return wire_bytes
