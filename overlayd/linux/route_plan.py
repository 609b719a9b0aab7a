"""The routes and rules that lead peers' networks into the TUN, but never our own datagrams.

A network goes in the main table, unless it covers the address of a peer's endpoint. Then it goes
in a table for its prefix length, behind two rules that every packet but ours obeys:

    not iif lo ipproto udp sport PORT lookup main suppress_prefixlength LENGTH
    not iif lo ipproto udp sport PORT lookup PORT * 1000 + LENGTH

Longer prefixes come first, so the longest match still wins. Our datagrams are told by their port
and not by a firewall mark, because the reverse-path check sees ports: arriving datagrams pass it
with no netfilter rule to mark them and no change to `src_valid_mark`. The kernel reads those
ports only while some rule without `iif lo` names one, so IPv4 also gets a rule that does nothing:

    ipproto udp sport PORT nop
"""

from collections.abc import Iterable, Sequence
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
)
from typing import NamedTuple

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network
OwnAddress = IPv4Interface | IPv6Interface

MAIN_TABLE = 254
NO_TABLE = 0  # Of the rule that does nothing.
_LAST_PRIORITY = 32700  # After most of the host's own rules, and before the main table's.


class Route(NamedTuple):
    network: Network
    table: int
    source: Address | None = None

    def __str__(self) -> str:
        table = "" if self.table == MAIN_TABLE else f" in table {self.table}"
        return f"the route to {self.network}{table}"


class Rule(NamedTuple):
    version: int
    priority: int
    port: int  # Datagrams that this host sends from it skip the rule.
    table: int
    suppress_length: int | None = None

    def __str__(self) -> str:
        return f"the IPv{self.version} rule {self.priority}"


class NetworkSet:
    """Networks, indexed to find those that hold an address."""

    def __init__(self, networks: Iterable[Network]) -> None:
        self._by_shape: dict[tuple[int, int], dict[int, Network]] = {}
        for network in networks:
            shape = (network.version, int(network.netmask))
            self._by_shape.setdefault(shape, {})[int(network.network_address)] = network

    def covering(self, address: Address) -> list[Network]:
        return [
            networks[int(address) & mask]
            for (version, mask), networks in self._by_shape.items()
            if version == address.version and int(address) & mask in networks
        ]


def plan_routes(
    networks: Iterable[Network],
    guarded: frozenset[Network],
    addresses: Sequence[OwnAddress],
    port: int,
) -> tuple[set[Route], set[Rule]]:
    """Routes for `networks`, of which the `guarded` ones must not catch datagrams from `port`."""
    routes, rules = set(), set()
    for network in networks:
        # IPv6 picks the nearest source address by itself; IPv4 would always take the first.
        near = (own.ip for own in addresses if network.network_address in own.network)
        source = next(near, None) if network.version == 4 else None
        if network not in guarded:
            routes.add(Route(network, MAIN_TABLE, source))
            continue
        length = network.prefixlen
        table, priority = port * 1000 + length, _LAST_PRIORITY - 2 * length
        routes.add(Route(network, table, source))
        rules.add(Rule(network.version, priority, port, MAIN_TABLE, length))
        rules.add(Rule(network.version, priority + 1, port, table))
        if network.version == 4:
            rules.add(Rule(4, _LAST_PRIORITY + 2, port, NO_TABLE))
    return routes, rules
