"""Cells are sealed end to end, so a relay queues them unread."""

from collections.abc import Mapping

from overlayd.node.directory import Directory
from overlayd.node.drops import Drops
from overlayd.node.forward.destination import CELLS, Destination
from overlayd.node.forward.flow_table import FlowTable
from overlayd.node.mode import Mode
from overlayd.node.peer import Peer
from overlayd.node.settings import NodeSettings
from overlayd.protocol import wire
from overlayd.queueing.fair_queue import Flow
from overlayd.queueing.runs import Run


class Relay:
    """Queues other nodes' cells for their destination, one flow for each neighbour and class."""

    def __init__(
        self,
        directory: Directory,
        destinations: Mapping[Peer, Destination],
        flows: FlowTable,
        drops: Drops,
    ) -> None:
        self._directory = directory
        self._destinations = destinations
        self._flows = flows
        self._drops = drops

    def configure(self, settings: NodeSettings, mode: Mode) -> None:
        self._settings, self._fair_queueing = settings, mode.fair_queueing

    def take(
        self,
        neighbour: Peer,
        label: int,
        cell_class: int,
        hops: int,
        cells: list[bytes],
        now: float,
    ) -> None:
        peer = self._directory.by_label.get(label)
        if not self._settings.relay:
            self._drops.drop("not_relaying", len(cells))
        elif peer is None:
            self._drops.drop("no_route", len(cells))
        elif not hops:
            self._drops.drop("hop_limit", len(cells))
        else:
            destination = self._destinations[peer]
            flow = self._flow(destination, neighbour, cell_class, now)
            run = Run(
                CELLS,
                cells,
                sum(map(len, cells)),
                now,
                hops_left=min(hops, self._settings.hop_limit),
                flow_id=cell_class,
                reliable=flow.reliable,
            )
            destination.push(flow, run)

    def _flow(self, destination: Destination, neighbour: Peer, cell_class: int, now: float) -> Flow:
        if not self._fair_queueing:
            return destination.common_flow
        if found := self._flows.known.get(key := (neighbour, destination, cell_class)):
            return found[1]
        reliable = bool(cell_class & wire.CLASS_RELIABLE)
        return self._flows.add(key, destination, reliable, neighbour, now)
