"""A running underlay. Whichever back end made its nodes and cables, the rest is the same."""

import resource
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from pyroute2 import NetlinkError

from overlayd.errors import OverlaydError
from overlayd.lab.namespace import Namespace
from overlayd.lab.processes import Processes, run_batch
from overlayd.lab.underlay import shaping
from overlayd.lab.underlay.addressing import configure_node
from overlayd.lab.underlay.delay_line import DelayLine, End
from overlayd.lab.underlay.layout import Layout
from overlayd.lab.underlay.queues import QueueCounters, QueueReader
from overlayd.lab.underlay.routes import host_routes
from overlayd.network.scenario import Event, Hop, Link

_DELETED = QueueCounters(0, 0, 0, 0)  # By hand in a lab left running, or by Mininet as it stops.


@dataclass
class _Condition:
    delay_s: float
    loss: float
    up: bool = True


class Testbed:
    """Made by `testbed_on`."""

    __test__ = False  # For pytest, which collects classes by their names.

    def __init__(
        self,
        layout: Layout,
        namespaces: Mapping[str, Namespace],
        processes: Processes,
        priority: bool,
        seed: int,
    ) -> None:
        self.layout = layout
        self.namespaces = namespaces
        self.processes = processes
        self._rates = dict(layout.scenario.capacities)
        self._priority = priority
        self._conditions = {link: _Condition(link.delay_s, link.loss) for link in layout.held_links}
        pairs = [
            (self._end(link.a, link.b), self._end(link.b, link.a)) for link in self._conditions
        ]
        self._delay_line = DelayLine(processes, pairs, seed) if pairs else None
        for link in self._conditions:
            self._set_condition(link)
        routes = host_routes(layout)
        #: For each node, the index of its device toward each neighbour.
        self.device_indexes = {
            node: configure_node(layout, node, namespace, routes[node])
            for node, namespace in namespaces.items()
        }
        for node, namespace in namespaces.items():
            run_batch(namespace, "tc", self._shaping(node))

    @property
    def capacities(self) -> dict[Hop, float]:
        """In units, as events have left them; 0 while a link is down."""
        down = [link for link, condition in self._conditions.items() if not condition.up]
        return self._rates | {hop: 0.0 for link in down for hop in link.capacities}

    @contextmanager
    def queue_watch(self) -> Iterator["QueueWatch"]:
        """Each thread that reads queues needs its own."""
        with ExitStack() as stack:
            readers = {
                node: stack.enter_context(closing(QueueReader(self.namespaces[node])))
                for node in dict.fromkeys(node for node, _ in self.layout.scenario.capacities)
            }
            yield QueueWatch(self, readers)

    def apply(self, event: Event) -> None:
        link = self.layout.scenario.link(event.a, event.b)
        if event.capacity is not None:
            rate = self.layout.bits_per_s(event.capacity)
            for node, neighbour in link.capacities:
                self._rates[node, neighbour] = event.capacity
                namespace, device = self._end(node, neighbour)
                run_batch(
                    namespace, "tc", shaping.change_rate(device, rate, priority=self._priority)
                )
        if condition := self._conditions.get(link):
            for field in ("delay_s", "loss", "up"):
                if (value := getattr(event, field)) is not None:
                    setattr(condition, field, value)
            self._set_condition(link)

    def warnings(self) -> list[str]:
        if self._delay_line and self._delay_line.overflowed:
            return ["the delay line overflowed, so links lost packets that they should not have"]
        return []

    def _end(self, node: str, neighbour: str) -> End:
        return self.namespaces[node], self.layout.ports[node][neighbour].device

    def _set_condition(self, link: Link) -> None:
        assert self._delay_line is not None
        condition = self._conditions[link]
        for hop in ((link.a, link.b), (link.b, link.a)):
            loss = condition.loss if hop in link.capacities else 0.0
            self._delay_line.set(self._end(*hop), condition.delay_s, loss if condition.up else 1.0)

    def _shaping(self, node: str) -> Iterator[str]:
        scenario = self.layout.scenario
        for neighbour, port in self.layout.ports[node].items():
            if (units := scenario.capacities.get((node, neighbour))) is not None:
                rate, buffer_s = (
                    self.layout.bits_per_s(units),
                    scenario.link(node, neighbour).buffer_s,
                )
                yield from shaping.shape(port.device, rate, buffer_s, priority=self._priority)


class QueueWatch:
    def __init__(self, testbed: Testbed, readers: Mapping[str, QueueReader]) -> None:
        self._testbed = testbed
        self._readers = readers

    def read(self) -> dict[Hop, QueueCounters]:
        """The queue of every direction that carries data."""
        counters = {node: reader.read() for node, reader in self._readers.items()}
        indexes = self._testbed.device_indexes
        return {
            (node, neighbour): counters[node].get(indexes[node][neighbour], _DELETED)
            for node, neighbour in self._testbed.layout.scenario.capacities
        }


def testbed_on(
    layout: Layout,
    namespaces: Mapping[str, Namespace],
    processes: Processes,
    *,
    priority: bool = False,
    seed: int = 0,
) -> Testbed:
    """With `priority`, every link serves priority probes first."""
    try:
        return Testbed(layout, namespaces, processes, priority, seed)
    except NetlinkError as error:
        raise OverlaydError(f"the kernel refused to set up the network: {error}") from error


def allow_many_files() -> None:
    """Each node and each delayed link holds descriptors, and the usual limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65536)), hard))
