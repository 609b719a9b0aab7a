"""The benchmark's few networks. Unlike a scenario's, their links keep their offloads."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from overlayd.lab.namespace import Namespace
from overlayd.lab.processes import Processes, run_batch
from overlayd.lab.underlay.shaping import shape

SOURCE, SINK, RELAY, CROWD = "a", "b", "relay", "crowd"
MODEMS = ("modem1", "modem2")
UPLINK_BITS_PER_S = 150e6
UPLINK_BUFFER_S = 0.05
SLOW_BITS_PER_S = 20e6


@dataclass(frozen=True)
class Topology:
    name: str
    cables: tuple[tuple[str, str], ...]
    members: tuple[str, ...] = (SOURCE, SINK)  # The hosts that run a tunnel.
    routers: tuple[str, ...] = ()  # Their neighbours have default routes through them.

    @property
    def hosts(self) -> list[str]:
        return list(dict.fromkeys(host for cable in self.cables for host in cable))

    def neighbours(self, host: str) -> list[str]:
        return [b if a == host else a for a, b in self.cables if host in (a, b)]

    def address(self, host: str, toward: str) -> str:
        """Of the host's end of the cable that joins the two."""
        number, cable = next((n, c) for n, c in enumerate(self.cables) if {*c} == {host, toward})
        return f"198.18.{number}.{cable.index(host) + 1}"

    def endpoint(self, host: str, caller: str) -> str | None:
        """The address at which `caller` can dial `host`."""
        near = self.neighbours(host)
        if caller in near:
            return self.address(host, caller)
        shared = (each for each in self.routers if each in near and each in self.neighbours(caller))
        return next((self.address(host, router) for router in shared), None)

    def inner_address(self, host: str) -> str:
        return f"10.77.0.{self.members.index(host) + 1}"


DIRECT = Topology("direct", ((SOURCE, SINK),))
#: On a slow link nothing arrives in batches, so each packet pays for the whole path.
SHAPED = Topology("shaped", ((SOURCE, SINK),))
#: The relay's kernel does not forward, so nothing gets across but through its tunnel.
RELAYED = Topology("relayed", ((SOURCE, RELAY), (RELAY, SINK)), (SOURCE, SINK, RELAY))
BONDED = Topology(
    "bonded", tuple((end, modem) for modem in MODEMS for end in (SOURCE, SINK)), routers=MODEMS
)
CROWDED = Topology("crowded", ((SOURCE, SINK), (SOURCE, CROWD), (SINK, CROWD)))


@dataclass(frozen=True)
class Network:
    topology: Topology
    namespaces: Mapping[str, Namespace]
    processes: Processes
    directory: Path  # For configs, keys and logs.


def device_toward(neighbour: str) -> str:
    return f"to-{neighbour}"


@contextmanager
def build(topology: Topology, directory: Path) -> Iterator[Network]:
    with ExitStack() as stack:
        namespaces = {
            host: stack.enter_context(closing(Namespace.create())) for host in topology.hosts
        }
        for host, namespace in namespaces.items():
            # A new namespace inherits these from the machine.
            filters = {f"ipv4/conf/{device}/rp_filter": 0 for device in ("all", "default")}
            namespace.set_sysctls({"ipv4/ip_forward": int(host in topology.routers), **filters})
        for a, b in topology.cables:
            far = f"peer name {device_toward(a)} netns {namespaces[b].path}"
            run_batch(namespaces[a], "ip", [f"link add {device_toward(b)} type veth {far}"])
        for host, namespace in namespaces.items():
            run_batch(namespace, "ip", _addressing(topology, host))
        if topology is BONDED:
            _route_and_shape_uplinks(namespaces)
        elif topology is SHAPED:
            for host, other in (SOURCE, SINK), (SINK, SOURCE):
                _shape(namespaces[host], other, SLOW_BITS_PER_S)
        yield Network(topology, namespaces, stack.enter_context(Processes(directory)), directory)


def _addressing(topology: Topology, host: str) -> Iterator[str]:
    yield "link set lo up"
    for metric, neighbour in enumerate(topology.neighbours(host)):
        device = device_toward(neighbour)
        yield f"address add {topology.address(host, neighbour)}/24 dev {device}"
        # A shaper must see packets as a wire would, not super-packets.
        yield f"link set {device} up{' gso_max_segs 1' * (topology in (BONDED, SHAPED))}"
        if neighbour in topology.routers:
            yield f"route add default via {topology.address(neighbour, host)} metric {metric}"


def _route_and_shape_uplinks(namespaces: Mapping[str, Namespace]) -> None:
    address, sink = BONDED.address, BONDED.endpoint(SINK, SOURCE)
    for modem in MODEMS:
        routes = {
            modem: f"{sink} via {address(SINK, modem)}",
            SINK: f"{address(SOURCE, modem)} via {address(modem, SINK)}",
        }
        for host, route in routes.items():
            run_batch(namespaces[host], "ip", [f"route add {route}"])
        for end in SOURCE, SINK:
            _shape(namespaces[modem], end, UPLINK_BITS_PER_S)


def _shape(namespace: Namespace, toward: str, bits_per_s: float) -> None:
    lines = shape(device_toward(toward), bits_per_s, UPLINK_BUFFER_S, priority=False)
    run_batch(namespace, "tc", lines)
