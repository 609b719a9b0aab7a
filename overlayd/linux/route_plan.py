"""The routes and rules that lead peers' networks into the TUN, and never cut the host off.

The same plan serves both IP versions. A network that is connected or excluded gets no route. Most
others go in the main table. One that covers something which must stay outside, such as a peer's
endpoint, is *guarded*: it goes in a table for its prefix length, behind rules in this order:

    iif lo ipproto udp sport PORT           goto main   our own datagrams
    iif lo dport 53 uidrange UID            goto main   look-ups, while they cannot go inside
    to EXCLUDED                             goto main
    from ADDRESS to ENDPOINT                goto main   for filters that do not pass on the ports
    lookup main suppress_prefixlength LENGTH            a longer route of the host's wins
    lookup PORT * 1000 + LENGTH                         these two for each length, longest first

Before the lengths that stand for the whole Internet comes `from ADDRESS goto main`, so that what
arrives from outside at one of the host's addresses is answered the same way.

Our datagrams are told by their port and not by a firewall mark, because the kernel's reverse-path
check sees ports. It reads them only while some rule without `iif lo` names one, so IPv4 also gets
a rule that does nothing.
"""

import socket
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    ip_network,
)
from typing import NamedTuple

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network
OwnAddress = IPv4Interface | IPv6Interface

MAIN_TABLE = 254
TABLES_PER_PORT = 1000
#: A shorter prefix than that of the widest private range can only mean the Internet.
_WIDEST_SITE = {4: 8, 6: 7}
_LOOKUP_PORTS = ((socket.IPPROTO_UDP, 53), (socket.IPPROTO_TCP, 53), (socket.IPPROTO_TCP, 853))
_MAX_ENDPOINT_RULES = 256


class Route(NamedTuple):
    network: Network
    table: int
    source: Address | None = None

    def __str__(self) -> str:
        table = "" if self.table == MAIN_TABLE else f" in table {self.table}"
        return f"the route to {self.network}{table}"


class Action(Enum):
    SKIP = "goto"  # Past our other rules, to the main table's.
    LOOK_UP = "to_tbl"
    NOTHING = "nop"


class Rule(NamedTuple):
    version: int
    action: Action
    table: int = 0
    suppress_length: int | None = None
    source: Address | None = None
    destination: Network | None = None
    protocol: int = 0  # With it, a rule that skips holds only for what this host sends.
    source_port: int = 0
    destination_port: int = 0
    uid: int | None = None


class Wish(NamedTuple):
    """What the daemon wants routed, and what it must reach from outside."""

    networks: frozenset[Network]
    guarded: frozenset[Network]
    addresses: Sequence[OwnAddress]
    ports: Sequence[int]  # The node's own, and then its spare ones.
    excluded: Sequence[Network] = ()
    outside_hosts: Sequence[Address] = ()  # Endpoints and name servers.


class HostFacts(NamedTuple):
    connected: Sequence[Network] = ()
    outward_addresses: Sequence[Address] = ()  # Those that the Internet may call.
    lookup_uids: Sequence[int] = ()  # The users whose look-ups go outside at present.


class Plan(NamedTuple):
    routes: set[Route]
    rules: list[Rule]
    local: dict[Network, Network]  # The networks that a connected one has won over, and which.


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

    def around(self, network: Network) -> list[Network]:
        """Those that hold all of a network."""
        covering = self.covering(network.network_address)
        return [each for each in covering if each.prefixlen <= network.prefixlen]


def is_wide(network: Network) -> bool:
    return network.prefixlen < _WIDEST_SITE[network.version]


def plan_routes(wish: Wish, host: HostFacts) -> Plan:
    connected, excluded = NetworkSet(host.connected), NetworkSet(wish.excluded)
    subnets = NetworkSet(own.network for own in wish.addresses)
    # A node whose address has no subnet knows the overlay only as single hosts.
    bare = {own.version for own in wish.addresses if own.network.num_addresses == 1}
    plan = Plan(set(), [], {})
    routed = []
    for network in wish.networks:
        is_host = network.num_addresses == 1 and network.version in bare
        is_overlay = is_host or bool(subnets.around(network))
        if not is_overlay and (winners := connected.around(network)):
            plan.local[network] = winners[0]
        elif is_overlay or not excluded.around(network):
            routed.append(network)
    around = NetworkSet(routed).around
    holes = [each for each in wish.excluded if around(each)]
    guarded = {each for each in routed if each in wish.guarded or is_wide(each)}
    guarded.update(*map(around, holes))
    for network in routed:
        # IPv6 picks the nearest source address by itself; IPv4 would always take the first.
        near = (own.ip for own in wish.addresses if network.network_address in own.network)
        table = _table(wish, network.prefixlen) if network in guarded else MAIN_TABLE
        plan.routes.add(Route(network, table, next(near, None) if network.version == 4 else None))
    for version in 4, 6:
        if networks := [each for each in guarded if each.version == version]:
            plan.rules.extend(_rules(version, networks, holes, wish, host))
    return plan


def _table(wish: Wish, length: int) -> int:
    return wish.ports[0] * TABLES_PER_PORT + length


def _rules(
    version: int, guarded: list[Network], holes: list[Network], wish: Wish, host: HostFacts
) -> Iterator[Rule]:
    skip = Rule(version, Action.SKIP)
    for port in wish.ports:
        yield skip._replace(protocol=socket.IPPROTO_UDP, source_port=port)
    for uid in host.lookup_uids:
        for protocol, port in _LOOKUP_PORTS:
            yield skip._replace(protocol=protocol, destination_port=port, uid=uid)
    yield from (skip._replace(destination=each) for each in holes if each.version == version)
    # With no overlay address, the host's own packets take these too, and must still go inside.
    has_address = any(own.version == version for own in wish.addresses)
    sources = [each for each in host.outward_addresses if each.version == version and has_address]
    narrow = [each for each in guarded if not is_wide(each)]
    inside = list(filter(NetworkSet(narrow).covering, wish.outside_hosts))
    for address in inside[: _MAX_ENDPOINT_RULES // max(len(sources), 1)]:
        yield from (skip._replace(source=each, destination=ip_network(address)) for each in sources)
    yield from _look_ups(version, narrow, wish)
    if wide := list(filter(is_wide, guarded)):
        yield from (skip._replace(source=each) for each in sources)
        yield from _look_ups(version, wide, wish)
    if version == 4:
        yield Rule(4, Action.NOTHING, protocol=socket.IPPROTO_UDP, source_port=wish.ports[0])


def _look_ups(version: int, networks: list[Network], wish: Wish) -> Iterator[Rule]:
    for length in sorted({each.prefixlen for each in networks}, reverse=True):
        # Netfilter's IPv6 reverse-path check may ignore `suppress_prefixlength`, and would then
        # drop what comes out of the TUN.
        for own in (each for each in wish.addresses if each.version == version == 6):
            yield Rule(6, Action.LOOK_UP, _table(wish, length), source=own.ip)
        yield Rule(version, Action.LOOK_UP, MAIN_TABLE, length)
        yield Rule(version, Action.LOOK_UP, _table(wish, length))
