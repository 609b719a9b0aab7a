"""The near end of a tunnel: sends, probes, takes reports, and decides whether it is up."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

from overlayd.node.context import Context
from overlayd.node.gauges import Gauges
from overlayd.node.keyring import Keyring
from overlayd.node.ledger import Entry, Ledger, Settlement
from overlayd.node.path_mtu import PathMtu
from overlayd.node.timers import Sleeper
from overlayd.node.wiring import Path, Transmit, batches
from overlayd.protocol import stamps, wire
from overlayd.protocol.report import Report
from overlayd.routing.delay_window import DelayWindow
from overlayd.routing.estimator import Feedback
from overlayd.routing.runs import Run

REPORT_PATIENCE_S = 0.050  # A little more than the far end may hold a report back.
PROBE_PATIENCE_S = 0.070  # Then this long for probes to be answered.
NUDGE_GAP_S = 0.020
# The paper's policies fill routers' buffers on purpose, and that is no failure.
UNPACED_PATIENCE_S = 1.5
STANDBY_PROBE_S = 0.5
STANDBY_FOR_S = 3.0
FIRST_RETRY_S = 0.03
WRITE_OFF_S = 1.0
OLDEST_ENTRY_S = 8.0


@dataclass(slots=True)
class Traffic:
    """Counters of bytes on the wire, and of datagrams."""

    sent_bytes: int = 0
    received_bytes: int = 0
    control_bytes: int = 0
    sent_packets: int = 0
    lost_packets: int = 0
    resent_packets: int = 0


class Owner(Protocol):
    name: str
    keys: Keyring

    def tunnel_changed(self, now: float) -> None: ...

    def resend(self, commodity: Hashable, run: Run) -> bool: ...


class Tunnel(Sleeper):
    def __init__(self, context: Context, owner: Owner, lane: int, path: Path, learned: bool):
        self.lane = lane
        self.learned = learned
        self.up = False
        self.is_overdue = False  # It may be dead, though that is not yet certain.
        self.heard_at: float | None = None
        self.down_since = -math.inf
        self.local_seen: str | None = None  # The address of ours that reports come to.
        self.send_error: str | None = None
        self.traffic = Traffic()
        self.ledger = Ledger()
        self.backlog = 0.0  # The estimate of B(l) when policies last looked.
        self._context = context
        self._owner = owner
        self._keys = owner.keys
        self._closed = False
        self._logged_up = False
        self._written_off = True
        self._sent_at = -math.inf
        self._retry_s = FIRST_RETRY_S
        self._standby_until = -math.inf
        self.path = path
        self.move(path)

    def move(self, path: Path) -> None:
        """Start measuring afresh, on a path that may be new."""
        self._context.tunnels_by_path.pop(self.path, None)
        self._context.tunnels_by_path[path] = self
        self.path = path
        self.framing_bytes = wire.outer_bytes(path.host) + wire.ETHERNET_BYTES
        self.gauges = Gauges()
        self.mtu = PathMtu(self._context.settings.mtu + wire.RELAYED_OVERHEAD_BYTES)
        self.estimator = self._context.new_estimator(path.uplink)

    def in_flight(self, commodity: Hashable) -> float:
        return self.ledger.by_commodity.get(commodity, 0)

    def send(self, now: float, prefix: bytes, items: list[bytes], entry: Entry) -> None:
        """Send one datagram for each item. `entry` needs only its commodity and run."""
        assert self._keys.current is not None  # A tunnel is up only while there is a session.
        counters = self._keys.counters
        entry.first, entry.count = counters[self.lane], len(items)
        counters[self.lane] += entry.count
        datagrams = self._keys.current.session.seal_burst(self.lane, entry.first, prefix, items)
        entry.wire_bytes = sum(map(len, datagrams)) + entry.count * self.framing_bytes
        context = self._context
        if entry.count == 1:
            context.transmits.append(Transmit(self.path, datagrams))
        else:
            context.transmits += [Transmit(self.path, batch) for batch in batches(datagrams)]
        self.book(entry)

    def book(self, entry: Entry) -> None:
        """Account for data that has been sent."""
        context, now, size = self._context, entry.sent_at, entry.wire_bytes
        if not self.ledger.entries:
            context.timers.wake_by(self, now + REPORT_PATIENCE_S)
        self.ledger.add(entry)
        self.estimator.on_send(now, size)
        self._sent_at = now
        self.traffic.sent_bytes += size
        self.traffic.sent_packets += entry.count
        context.data_bytes += size
        if pacer := context.uplink_pacers.get(self.path.uplink):
            pacer.spend(size)

    def send_in_pieces(self, now: float, body: bytes, entry: Entry) -> None:
        self.send(now, wire.lead(wire.FRAGMENT, 0, now), self._pieces(body), entry)

    def send_control(self, now: float, body: bytes) -> None:
        """Send what needs no report and carries no data."""
        if len(body) + wire.SEAL_BYTES <= self.mtu.size_bytes:
            self._send_control(self._keys.seal(self.lane, body))
            return
        for piece in self._pieces(body):
            self._send_control(self._keys.seal(self.lane, wire.lead(wire.FRAGMENT, 0, now) + piece))

    def _pieces(self, body: bytes) -> list[bytes]:
        room = self.mtu.size_bytes - wire.SEAL_BYTES - wire.LEAD.size - wire.FRAGMENT_PLACE.size
        total = -(-len(body) // room)
        size = -(-len(body) // total)
        return [
            wire.FRAGMENT_PLACE.pack(index, total) + body[index * size : (index + 1) * size]
            for index in range(total)
        ]

    def probe_for_estimator(self, now: float) -> None:
        if not self.estimator.probe_due(now):
            return
        self.estimator.on_send(now, 0)
        if self.estimator.priority_probes:
            lane, body = wire.PRIORITY_LANE | self.lane, wire.lead(wire.PROBE, 0, now)
            sealed = self._keys.seal(lane, body, wire.PRIORITY_PROBE)
            self._send_control(sealed and sealed + stamps.BLANK_STAMP, priority=True)
        # While stamps are missing, the estimator falls back on the delay of ordinary probes.
        if not self.estimator.priority_probes or self.estimator.warning(now):
            self._probe(now, asked=True)

    def stand_by(self, now: float) -> None:
        """Traffic might need this tunnel, so keep its state fresh."""
        if self._standby_until < now:
            self._context.timers.wake_by(self, now)
        self._standby_until = now + STANDBY_FOR_S

    def hurry(self, now: float) -> None:
        """Something changed that may have mended or broken the tunnel: look at once."""
        self._retry_s, self._sent_at = FIRST_RETRY_S, -math.inf
        self._context.timers.wake_by(self, now)

    def on_report(self, now: float, sent: int, report: Report, local: str | None) -> bool:
        if not self.gauges.take_times(now, sent, report):
            return False
        self.heard_at, self.send_error, self.is_overdue = now, None, False
        next_counter = self._keys.counters[self.lane]
        through = next_counter - ((next_counter - report.through) & wire.COUNTER_MASK)
        holes = [(through + start, through + end) for start, end in report.holes]
        self._account(now, outcome := self.ledger.settle(through, holes))
        self._inform(now, outcome)
        for size_bytes, passed in outcome.mtu_probes:
            self.mtu.on_probe(now, size_bytes, passed)
        if outcome.lost_sizes or outcome.delivered_bytes:
            lost_sizes = [size - self.framing_bytes for size in outcome.lost_sizes]
            self.mtu.on_data(outcome.largest_delivered_bytes - self.framing_bytes, lost_sizes)
        if not self.up or local != self.local_seen:
            self._come_up(now, local)
        if now >= self.mtu.next_round_at:
            self._context.timers.wake_by(self, now)
        return True

    def go_down(self, now: float) -> None:
        if not self.up:
            return
        self.up, self.down_since, self._written_off = False, now, False
        self.hurry(now)
        for commodity, run in self.ledger.take_runs():
            self.traffic.resent_packets += self._owner.resend(commodity, run) * len(run.items)
        self._owner.tunnel_changed(now)

    def write_off(self, now: float) -> None:
        """Count all that is in flight as lost."""
        self._account(now, self.ledger.settle(1 << 62, [(0, 1 << 62)]))

    def close(self, now: float) -> None:
        self._closed = True
        self._context.tunnels_by_path.pop(self.path, None)
        self.go_down(now)

    def wake(self, now: float) -> float:
        if self._closed:
            return math.inf
        if self.up:
            due = self._watch(now)
            if self.up:
                return due
        if not self._written_off and now >= self.down_since + WRITE_OFF_S:
            self._written_off, self._logged_up = True, False
            self.write_off(now)
            self.move(self.path)
            self._log(logging.WARNING, f"is down: {self.send_error or 'no answer'}")
        if self._keys.current is None:
            return math.inf if self._written_off else self.down_since + WRITE_OFF_S
        if now >= self._sent_at + self._retry_s:
            self._probe(now)
            longest_s = self._context.keepalive_s if now > self._standby_until else 1.0
            self._retry_s = min(self._retry_s * 1.5, longest_s / 2)
        return self._sent_at + self._retry_s

    def _watch(self, now: float) -> float:
        if sizes := self.mtu.next_round(now):
            for size_bytes in sizes:
                self._probe(now, size_bytes=size_bytes)
            self._probe(now)  # Its report reveals which of the large ones are missing.
        standing_by = now < self._standby_until
        idle_s = STANDBY_PROBE_S if standing_by else self._context.keepalive_s
        if now >= self._sent_at + idle_s:
            self._probe(now)
        if not self.ledger.entries:
            return min(self._sent_at + idle_s, self.mtu.next_round_at)
        oldest_at = self.ledger.entries[0].sent_at
        silent_from = max(oldest_at, self.heard_at or oldest_at, self._context.awake_since)
        round_trip_s = self.gauges.round_trip_s or 0.0
        nudge_at = silent_from + round_trip_s + REPORT_PATIENCE_S
        dead_at = nudge_at + round_trip_s + 2 * self.gauges.round_trip_spread_s
        dead_at += PROBE_PATIENCE_S if self._context.paced else UNPACED_PATIENCE_S
        if now >= dead_at or now - oldest_at > OLDEST_ENTRY_S:
            self.go_down(now)
            if now - oldest_at > OLDEST_ENTRY_S:
                self.write_off(now)
        if now < nudge_at:
            return nudge_at
        self.is_overdue = now >= nudge_at + NUDGE_GAP_S
        self._probe(now)
        return min(now + max(NUDGE_GAP_S, (now - silent_from) / 5), dead_at)

    def _probe(self, now: float, asked: bool = False, size_bytes: int = 0) -> None:
        body = wire.lead(wire.PROBE, 0 if self.learned else wire.DIALLED, now)
        if self.up:
            if not self.ledger.entries:
                self._context.timers.wake_by(self, now + REPORT_PATIENCE_S)
            counter = self._keys.counters[self.lane]
            self.ledger.add(Entry(counter, 1, 0, now, mtu_probe_bytes=size_bytes, asked=asked))
        self._sent_at = now
        padded = body.ljust(size_bytes - wire.SEAL_BYTES, b"\0")
        self._send_control(self._keys.seal(self.lane, padded))

    def _send_control(self, datagram: bytes | None, priority: bool = False) -> None:
        if datagram:
            wire_bytes = self._context.send_control(self.path, datagram, priority)
            self.traffic.sent_bytes += wire_bytes
            self.traffic.control_bytes += wire_bytes
            self.traffic.sent_packets += 1

    def _account(self, now: float, outcome: Settlement) -> None:
        self.traffic.lost_packets += outcome.lost_packets
        self.gauges.take_counts(now, outcome.packets, outcome.lost_packets, outcome.delivered_bytes)
        for commodity, run in outcome.resends:
            self.traffic.resent_packets += self._owner.resend(commodity, run) * len(run.items)

    def _inform(self, now: float, outcome: Settlement) -> None:
        gauges, estimator = self.gauges, self.estimator
        if isinstance(estimator, DelayWindow):
            is_calm = not estimator.keeps_queue(now)
        else:
            is_calm = not self.ledger.in_flight_bytes and not outcome.informs_estimator
        gauges.meter.follow_route(now, gauges.least_sample_s, is_calm)
        # The paper's `delay` learns only from data, so keepalives must not reach it.
        if outcome.informs_estimator or estimator.windowed:
            feedback = Feedback(
                gauges.delay_s,
                gauges.least_delay_s,
                gauges.last_round_trip_s,
                outcome.delivered_bytes,
                outcome.lost_bytes,
                self.ledger.in_flight_bytes,
                gauges.capacity_bytes_per_s,
            )
            estimator.on_feedback(now, feedback)

    def _come_up(self, now: float, local: str | None) -> None:
        self.up, self.local_seen = True, local
        self._context.timers.wake_by(self, now)
        if not self._logged_up:
            self._logged_up = True
            self._log(
                logging.INFO, f"is up, round trip {self.gauges.last_round_trip_s * 1e3:.1f} ms"
            )
        self._owner.tunnel_changed(now)

    def _log(self, level: int, what: str) -> None:
        where = f"at {self.path.endpoint} by uplink {self.path.uplink}"
        self._context.log(level, f"tunnel to {self._owner.name} {where} {what}")
