"""What it means to put an overlay node at a router: a host is plugged into it.

The router goes on forwarding as before, so the underlay's paths stay as they are and nothing in
the network needs changing. The host gains by relaying through other overlay nodes.
"""

from collections.abc import Iterable
from dataclasses import replace

from overlayd.errors import InputError
from overlayd.network.limits import MAX_NAME_CHARACTERS, MAX_OVERLAY_NODES
from overlayd.network.names import unused_name
from overlayd.network.scenario import Link, Node, Scenario


def host_at(scenario: Scenario, router: str) -> str | None:
    """The overlay node that `with_hosts` put at this router, if it did."""
    prefix = _host_name(router)
    return next(
        (
            name
            for name in scenario.neighbours(router)
            if scenario.node(name).overlay
            and name.startswith(prefix)
            and len(scenario.neighbours(name)) == 1
        ),
        None,
    )


def free_routers(scenario: Scenario) -> list[str]:
    """Where a host could still go."""
    return [r for r in scenario.routers if scenario.neighbours(r) and not host_at(scenario, r)]


def with_hosts(scenario: Scenario, routers: Iterable[str]) -> Scenario:
    """Each host takes over its router's demands, and every overlay node lists it."""
    taken = {node.name for node in scenario.nodes}
    hosts: dict[str, str] = {}
    for router in dict.fromkeys(routers):
        if not scenario.neighbours(router):
            raise InputError(f"an overlay node at {router!r} is of no use: no link reaches it")
        hosts[router] = unused_name(_host_name(router), taken)
        taken.add(hosts[router])
    if len(scenario.overlay_nodes) + len(hosts) > MAX_OVERLAY_NODES:
        raise InputError(f"that is more overlay nodes than the limit of {MAX_OVERLAY_NODES}")
    held = {demand.destination for demand in scenario.demands if demand.tunnels}
    return replace(
        scenario,
        source_counts=scenario.source_counts or (len(scenario.nodes), len(scenario.links)),
        nodes=(
            *(
                node if node.peers is None else replace(node, peers=(*node.peers, *hosts.values()))
                for node in scenario.nodes
            ),
            *(Node(host, overlay=True) for host in hosts.values()),
        ),
        links=(
            *scenario.links,
            *(Link(host, router, _ample(scenario, router)) for router, host in hosts.items()),
        ),
        routes=(
            *scenario.routes,
            *(
                replace(route, destination=hosts[route.destination])
                for route in scenario.routes
                if route.destination in hosts
            ),
        ),
        demands=tuple(
            demand
            if demand.destination in held
            else replace(
                demand,
                source=hosts.get(demand.source, demand.source),
                destination=hosts.get(demand.destination, demand.destination),
            )
            for demand in scenario.demands
        ),
    )


def _host_name(router: str) -> str:
    """Short enough that `unused_name` can number it without cutting it."""
    return f"{router[: MAX_NAME_CHARACTERS - 16]} host"


def _ample(scenario: Scenario, router: str) -> float:
    """Twice what the router's own links carry, so that the host's link is never full."""
    links = (scenario.link(router, neighbour) for neighbour in scenario.neighbours(router))
    return float(f"{2 * sum(max(link.capacities.values()) for link in links):.12g}")
