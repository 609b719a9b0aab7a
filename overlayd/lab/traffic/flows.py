"""Between which addresses traffic runs, and how large its packets are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from overlayd.lab.namespace import Namespace
from overlayd.lab.processes import Processes
from overlayd.lab.underlay.layout import Layout, PinnedPath
from overlayd.network.scenario import Demand
from overlayd.node.settings import DEFAULT_MTU
from overlayd.protocol import wire


class Hosts(Protocol):
    """Any network in whose nodes programs can be started."""

    @property
    def namespaces(self) -> Mapping[str, Namespace]: ...

    @property
    def processes(self) -> Processes: ...


@dataclass(frozen=True)
class Flow:
    source: str
    destination: str
    address: str
    source_address: str | None = None  # None lets the kernel choose.
    in_overlay: bool = False


def demand_flow(layout: Layout, demand: Demand, in_overlay: bool) -> Flow:
    address = layout.overlay_address if in_overlay else layout.node_address
    return Flow(demand.source, demand.destination, address(demand.destination), None, in_overlay)


def pinned_flow(pinned: PinnedPath) -> Flow:
    return Flow(pinned.path[0], pinned.path[-1], pinned.destination_address, pinned.source_address)


def frame_bytes(layout: Layout) -> int:
    """A full inner packet on a direct tunnel, as a link counts it. Load is in these."""
    return DEFAULT_MTU + wire.DIRECT_OVERHEAD_BYTES + _outer_bytes(layout)


def packets_per_unit_s(layout: Layout) -> float:
    return layout.bits_per_s(1) / 8 / frame_bytes(layout)


def payload_bytes(layout: Layout, flow: Flow) -> int:
    """The UDP payload that makes a frame of `frame_bytes`, inside the overlay or outside it."""
    if flow.in_overlay:
        return DEFAULT_MTU - wire.outer_bytes(flow.address)
    return frame_bytes(layout) - _outer_bytes(layout)


def _outer_bytes(layout: Layout) -> int:
    return wire.framing_bytes("::" if layout.ipv6 else "0.0.0.0")
