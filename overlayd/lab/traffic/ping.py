"""Round trips, from the system's ping."""

import math
import re
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

from overlayd.lab.processes import find_tool
from overlayd.lab.traffic.flows import Flow, Hosts

IDLE_COUNT = 15
IDLE_PERIOD_S = 0.02
PERIOD_S = 0.05
_REPLY = re.compile(r"icmp_seq=(\d+) .*time=([\d.]+) ms")


@dataclass(frozen=True)
class RoundTrips:
    times_ms: list[float]
    lost: int  # Not counting the last ones, which may only have been on their way.

    @property
    def median_ms(self) -> float | None:
        return round(median(self.times_ms), 3) if self.times_ms else None

    @property
    def p95_ms(self) -> float | None:
        ordered = sorted(self.times_ms)
        return ordered[math.ceil(0.95 * len(ordered)) - 1] if ordered else None


def parse_ping(output: str) -> RoundTrips:
    replies = [(int(number), float(time_ms)) for number, time_ms in _REPLY.findall(output)]
    numbers = {number for number, _ in replies}
    return RoundTrips([time_ms for _, time_ms in replies], max(numbers, default=0) - len(numbers))


class Ping:
    def __init__(
        self,
        hosts: Hosts,
        flow: Flow,
        name: str,
        count: int = IDLE_COUNT,
        period_s: float = IDLE_PERIOD_S,
        device: str | None = None,
    ) -> None:
        self._processes = hosts.processes
        self._duration_s = count * period_s
        self._child = hosts.processes.spawn(
            f"ping-{name}",
            [
                *(find_tool("ping"), "-n", "-c", str(count), "-i", str(period_s)),
                *(("-I", device) if device else ()),
                flow.address,
            ],
            hosts.namespaces[flow.source],
            vital=False,
        )

    def wait(self) -> RoundTrips:
        with suppress(subprocess.TimeoutExpired):
            self._child.popen.wait(self._duration_s + 3)
        return self.finish()

    def finish(self) -> RoundTrips:
        self._processes.stop(self._child)
        return parse_ping(self._child.output())
