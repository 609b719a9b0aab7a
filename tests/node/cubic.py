"""A small model of CUBIC, to run through the overlay or beside it."""

from tests.node.fabric import Stream, tcp_packet

BACK_OFF = 0.7
SCALE = 0.4


class Cubic:
    """Acknowledgements take a fixed time. A skipped number is a loss, and is not resent."""

    def __init__(self, fabric, send, seconds, return_s):
        self.fabric, self.send, self.return_s = fabric, send, return_s
        self.until = fabric.now + seconds
        self.window, self.peak, self.epoch, self.reno = 10.0, None, 0.0, 0.0
        self.sent_at, self.acknowledged, self.recovery_until = [], 0, 0
        self.least_round_trip_s, self.heard_at = 1e9, fabric.now
        self.numbers, self.arrival_times, self.delayed = [], [], 0
        fabric.at(fabric.now, self._watch)

    def arrive(self, number):
        self.numbers.append(number)
        self.arrival_times.append(self.fabric.now)
        self.fabric.at(self.fabric.now + self.return_s, self._acknowledge, number)

    def wire_rate(self, since, until):
        return sum(since <= at < until for at in self.arrival_times) * 1469 / (until - since)

    def _acknowledge(self, number):
        now = self.heard_at = self.fabric.now
        if number < self.acknowledged:
            return
        round_trip_s = now - self.sent_at[number]
        self.least_round_trip_s = min(self.least_round_trip_s, round_trip_s)
        if number > self.acknowledged and number >= self.recovery_until:
            self._back_off(BACK_OFF)
        elif self.peak is None:
            self.window += 1
            self.delayed = self.delayed + 1 if round_trip_s > self.least_round_trip_s + 0.016 else 0
            if self.delayed > max(self.window / 2, 16):  # A whole round met a queue.
                self._back_off(1.0)
        else:
            turn_s = (self.peak * (1 - self.backed_off) / SCALE) ** (1 / 3)
            self.reno += 0.53 / self.window
            target = max(self.peak + SCALE * (now - self.epoch - turn_s) ** 3, self.reno)
            self.window += min(max(target - self.window, 0) / self.window, 0.5)
        self.acknowledged = number + 1
        self._fill()

    def _back_off(self, factor):
        self.peak, self.epoch, self.backed_off = self.window, self.fabric.now, factor
        self.window = self.reno = max(self.window * factor, 2)
        self.recovery_until = len(self.sent_at)

    def _fill(self):
        while len(self.sent_at) - self.acknowledged < self.window and self.fabric.now < self.until:
            self.sent_at.append(self.fabric.now)
            self.send(len(self.sent_at) - 1)

    def _watch(self):
        if self.fabric.now - self.heard_at > 1.5:
            self._back_off(0.1)
            self.acknowledged, self.heard_at = len(self.sent_at), self.fabric.now
        self._fill()
        if self.fabric.now < self.until:
            self.fabric.at(self.fabric.now + 0.25, self._watch)


def through_overlay(fabric, source, destination, seconds, return_s=0.001):
    stream = Stream(fabric, fabric.hosts[source], fabric.hosts[destination], 1392, tcp_packet, 0)
    flow = Cubic(fabric, lambda number: stream.send(), seconds, return_s)
    stream.on_arrival = flow.arrive
    return flow


def beside_overlay(fabric, link, seconds, return_s=0.001):
    def send(number):
        if out_at := link.cross(fabric.now, 1469, fabric.rng):
            fabric.at(out_at, flow.arrive, number)

    flow = Cubic(fabric, send, seconds, return_s)
    return flow
