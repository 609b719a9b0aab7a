"""Rate control: lets packets from the TUN into a destination's queue at the utility's rate."""

import math

from overlayd.node.commodity import Commodity
from overlayd.node.context import Context
from overlayd.node.settings import RateControlSettings
from overlayd.node.timers import Sleeper
from overlayd.protocol import wire
from overlayd.routing.fair_queue import FairQueue, Flow
from overlayd.routing.pacer import Pacer
from overlayd.routing.runs import Run
from overlayd.routing.utility import admitted_rate

WAITING_S = 0.05  # Of the admitted rate may wait here; more is dropped.
LEAST_WAITING_PACKETS = 64
PRESSURE_PER_PACKET_S = 0.00025
LONG_WAIT_S = 0.06  # Pressure saturates, so waiting beyond this is added to it.
_FRAMING_BYTES = wire.DIRECT_OVERHEAD_BYTES + 28 + wire.ETHERNET_BYTES


class Admission(Sleeper):
    def __init__(self, context: Context, commodity: Commodity, settings: RateControlSettings):
        self.settings = settings
        self._context = context
        self._commodity = commodity
        self._queue = FairQueue(context, managed=False)
        self._gates: dict[Flow, Flow] = {}  # A stand-in for each flow that has packets here.
        self._pacer = Pacer(settings.unit_bytes_per_s, context.settings.mtu)

    def push(self, flow: Flow, run: Run) -> None:
        gate = self._gates.get(flow)
        if gate is None:
            gate = self._gates[flow] = Flow(flow.id)
            gate.route = flow
        flow.seen_at = run.since
        if not self._queue.size_bytes:
            self._context.timers.wake_by(self, run.since)
        self._queue.push(gate, run)
        least_bytes = LEAST_WAITING_PACKETS * self._context.settings.mtu
        excess_bytes = self._queue.size_bytes - max(self._pacer.rate * WAITING_S, least_bytes)
        if excess_bytes > 0:
            self._queue.shed(int(excess_bytes) + 1, "rate_control")

    def _backlog_packets(self, now: float) -> float:
        """The price that routing works with, in the utility's unit."""
        queue, pressure = self._commodity.queue, self._commodity.pressure
        if not self._context.paced:
            return queue.size_bytes / self._context.settings.mtu
        pressure.update(now, queue.wait_s(now))
        return (pressure.value_s + max(pressure.wait_s - LONG_WAIT_S, 0.0)) / PRESSURE_PER_PACKET_S

    def wake(self, now: float) -> float:
        settings, pacer, tick_s = self.settings, self._pacer, self._context.settings.tick_s
        mtu, unit = self._context.settings.mtu, settings.unit_bytes_per_s
        backlog_packets = self._backlog_packets(now)
        most = settings.max_bytes_per_s / unit
        pacer.rate = unit * admitted_rate(backlog_packets, settings.weight, settings.alpha, most)
        pacer.depth = max(4 * tick_s * pacer.rate, mtu)
        while (room := pacer.available(now)) > 0 and (gate := self._queue.next_bulk(now)):
            run = self._queue.take_bulk(room)
            run.since = now
            pacer.spend(run.size_bytes + len(run.items) * _FRAMING_BYTES)
            assert isinstance(gate.route, Flow)
            self._commodity.push(gate.route, run)
        self._gates = {flow: gate for flow, gate in self._gates.items() if gate.runs}
        return now + tick_s if self._gates else math.inf
