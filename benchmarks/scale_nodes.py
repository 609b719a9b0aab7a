"""Overlays of whole nodes in one process, on a fake clock, and what each phase costs a node."""

import itertools
import math
import random
import resource
import time

from tests.node.fabric import MBIT, Fabric, Link

WIDEST_DELAY_S = 0.04  # Nodes lie at random on a square whose side takes this long to cross.
LINK_RATE = 10 * MBIT
LIGHT_GAP_S = 0.1
REKEY_PERIOD_S = 120


def build(count, shape, seed):
    """In a mesh all dial all. In a star all list all, but reach only the first node."""
    fabric, rng = Fabric(seed), random.Random(seed)
    places = {f"n{number}": (rng.random(), rng.random()) for number in range(count)}
    for name in places:
        fabric.host(name)
    for near, far in itertools.combinations(places, 2):
        is_linked = shape == "mesh" or near == "n0"
        fabric.knows(near, far, dial=is_linked)
        fabric.knows(far, near, dial=is_linked)
        if is_linked:
            delay_s = 0.001 + WIDEST_DELAY_S * math.dist(places[near], places[far])
            fabric.connect(near, far, [Link(LINK_RATE, delay_s, buffer_s=0.1)])
    return fabric


class Meter:
    """The cost of what happened since it was made. CPU includes the emulated links'."""

    def __init__(self, fabric):
        self._fabric = fabric
        self._before = self._control_bytes()
        self._cpu_s = time.process_time()

    def read(self):
        """The mean CPU seconds, and the mean and the most control bytes, of a node."""
        cpu_s = time.process_time() - self._cpu_s
        sent = [
            after - before
            for after, before in zip(self._control_bytes(), self._before, strict=True)
        ]
        return cpu_s / len(sent), sum(sent) / len(sent), max(sent)

    def _control_bytes(self):
        # A snapshot would cost more than some of the phases do.
        hosts = self._fabric.hosts.values()
        return [host.node._context.outbox.control_bytes if host.node else 0 for host in hosts]


def steady(fabric, phase, seconds):
    meter = Meter(fabric)
    fabric.run(seconds)
    cpu_s, mean, most = (value / seconds for value in meter.read())
    return {
        f"{phase}: control (kB/s)": mean / 1e3,
        f"{phase}: control, busiest node (kB/s)": most / 1e3,
        f"{phase}: CPU (% of a core)": 100 * cpu_s,
    }


def start(fabric):
    meter = Meter(fabric)
    fabric.start()
    fabric.run(10)
    cpu_s, mean, _ = meter.read()
    peers = [peer for name in fabric.hosts for peer in fabric.snapshot(name).peers]
    assert all(peer.reachable for peer in peers), "the overlay did not come up within 10 s"
    return {"first 10 s: control (kB)": mean / 1e3, "first 10 s: CPU (ms)": cpu_s * 1e3}


def idle(fabric):
    """One period of rekeying, placed so that each session is renewed once."""
    fabric.run(40)
    return steady(fabric, "idle", REKEY_PERIOD_S)


def light(fabric):
    """Each node sends ten small packets a second to one other."""
    names = list(fabric.hosts)
    ends = zip(names, names[1:] + names[:1], strict=True)
    streams = [fabric.stream(*pair, LIGHT_GAP_S, 7, 100, poisson=True) for pair in ends]
    fabric.run(2)
    figures = steady(fabric, "light", 5)
    fabric.run(4)
    return figures | {"light: delivered": min(stream.delivered() for stream in streams)}


def bulk(fabric):
    """One node offers another twice what a link carries, so that a mesh must relay."""
    began = fabric.now
    stream = fabric.flood("n1", "n2", 2 * LINK_RATE, 5)
    fabric.run(3)
    figures = steady(fabric, "bulk", 2)
    rate = stream.wire_rate(began + 3, began + 5)
    fabric.run(4)
    return figures | {"bulk: delivered (Mbit/s)": rate / MBIT}


def status(fabric):
    began = time.process_time()
    for name in fabric.hosts:
        fabric.snapshot(name)
    return {
        "one status or scrape: CPU (ms)": (time.process_time() - began) / len(fabric.hosts) * 1e3
    }


def failure(fabric):
    """The last node dies."""
    fabric.kill(next(reversed(fabric.hosts)))
    meter = Meter(fabric)
    fabric.run(20)
    cpu_s, mean, _ = meter.read()
    return {
        "20 s after a node dies: control (kB)": mean / 1e3,
        "20 s after a node dies: CPU (ms)": cpu_s * 1e3,
    }


def measure(count, shape, seed):
    """Call in a new process, since memory is read from its peak."""
    fabric = build(count, shape, seed)
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = start(fabric) | idle(fabric)
    grown_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb
    for phase in light, bulk, status, failure:
        figures |= phase(fabric)
    return figures | {"memory (MB)": grown_kb * 1024 / 1e6 / count}
