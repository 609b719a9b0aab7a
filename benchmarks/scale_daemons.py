"""A full mesh of real daemons around one router, and what each daemon costs."""

import time

from overlayd.lab.bench import loads
from overlayd.lab.bench.networks import Topology, build
from overlayd.lab.bench.tunnels.own import Overlayd
from overlayd.lab.processes import OVERLAYD
from overlayd.lab.traffic.flows import Flow
from overlayd.lab.traffic.ping import Ping
from overlayd.lab.underlay.testbed import allow_many_files
from overlayd.lab.workspace import workspace

SETTLE_S = 15  # Delays measured in the rush of the start are advertised again 10 s later.
PING_PERIOD_S = 0.1


def statuses(overlay):
    return [overlay.status(host).node for host in overlay.network.topology.members]


def steady(overlay, phase, seconds):
    """Statuses are read outside the span whose CPU is counted, since they cost some."""
    began, before = time.monotonic(), statuses(overlay)
    cores = loads.cores_used(overlay, seconds)
    elapsed_s = time.monotonic() - began
    after = statuses(overlay)
    sent = sum(node.control_bytes for node in after) - sum(node.control_bytes for node in before)
    return {
        f"{phase}: control (kB/s)": sent / elapsed_s / len(after) / 1e3,
        f"{phase}: CPU (% of a core)": 100 * cores / len(after),
        f"{phase}: peers reachable": sum(p.reachable for node in after for p in node.peers)
        / len(after),
    }


def light(overlay, seconds):
    """Each daemon's host pings one other ten times a second."""
    network, topology = overlay.network, overlay.network.topology
    hosts = topology.members
    count = round((seconds + 60) / PING_PERIOD_S)  # They are stopped before that.
    pings = [
        Ping(network, Flow(near, far, topology.inner_address(far)), near, count, PING_PERIOD_S)
        for near, far in zip(hosts, hosts[1:] + hosts[:1], strict=True)
    ]
    time.sleep(2)
    figures = steady(overlay, "light", seconds)
    trips = [ping.finish() for ping in pings]
    answered = sum(len(each.times_ms) for each in trips)
    assert all(each.times_ms for each in trips), "a host's pings were never answered"
    return figures | {"light: delivered": answered / (answered + sum(each.lost for each in trips))}


def measure(count, seconds):
    allow_many_files()
    hosts = tuple(f"n{number}" for number in range(count))
    topology = Topology("mesh", tuple((host, "router") for host in hosts), hosts, ("router",))
    with workspace() as directory, build(topology, directory) as network:
        overlay, began = Overlayd(network, OVERLAYD), time.monotonic()
        overlay.start()
        figures = {"until all are connected (s)": time.monotonic() - began}
        time.sleep(SETTLE_S)
        figures |= steady(overlay, "idle", seconds) | light(overlay, seconds)
        return figures | {"memory, largest (MB)": loads.memory_mb(overlay, peak=True)}
