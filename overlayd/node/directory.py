"""Finds the peer that owns an address, by longest prefix, and those that stand by for it."""

from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Generic, TypeVar

from overlayd.node.peer import Peer

Network = IPv4Network | IPv6Network
_Value = TypeVar("_Value")

_CACHE_ENTRIES = 16384
#: A default route to an exit node does not cover these.
_MULTICAST = tuple(map(ip_network, ("224.0.0.0/4", "255.255.255.255/32", "ff00::/8")))


class _Prefixes(Generic[_Value]):
    """A value for each network."""

    def __init__(self, values: dict[Network, _Value]) -> None:
        tables: dict[int, dict[int, dict[int, _Value]]] = {4: {}, 16: {}}
        for network, value in values.items():
            host_bits = network.max_prefixlen - network.prefixlen
            table = tables[network.max_prefixlen // 8].setdefault(host_bits, {})
            table[int(network.network_address) >> host_bits] = value
        self._tables = {size: sorted(by_bits.items()) for size, by_bits in tables.items()}

    def matches(self, address: bytes) -> Iterator[tuple[int, _Value]]:
        """The longest prefix first, each with its number of host bits."""
        number = int.from_bytes(address)
        for host_bits, table in self._tables.get(len(address), ()):
            if number >> host_bits in table:
                yield host_bits, table[number >> host_bits]


class Directory:
    """The peers, by each thing that may name one."""

    def __init__(self) -> None:
        self.peers: dict[bytes, Peer] = {}  # By public key.
        self.absent: frozenset[Peer] = frozenset()  # Of those that have or are a standby.
        self.index([])

    def index(self, own_addresses: list[bytes]) -> None:
        """Call after any change to the peers."""
        peers = self.peers.values()
        self.by_label = {peer.label: peer for peer in peers}
        self.by_fingerprint = {peer.fingerprint: peer for peer in peers}
        owners: dict[Network, Peer | None] = dict.fromkeys(_MULTICAST)
        standbys: dict[Network, list[Peer]] = {}
        for peer in peers:
            owners.update(dict.fromkeys(peer.settings.networks, peer))
            for network in peer.settings.standby_networks:
                standbys.setdefault(network, []).append(peer)
        # Not even an exit node may speak as us.
        owners.update(dict.fromkeys(map(ip_network, own_addresses)))
        self._owners, self._standbys = _Prefixes(owners), _Prefixes(standbys)
        self._holders: dict[bytes, tuple[Peer, ...]] = {}

    def holders(self, address: bytes) -> tuple[Peer, ...]:
        """The owner of an address, if it has one, and then those that stand by for it."""
        found = self._holders.get(address)
        if found is None:
            if len(self._holders) >= _CACHE_ENTRIES:
                self._holders.clear()
            found = self._holders[address] = self._find_holders(address)
        return found

    def set_absent(self, absent: frozenset[Peer]) -> None:
        self.absent = absent

    def recipient(self, address: bytes) -> Peer | None:
        """The peer that packets for an address go to at present."""
        holders = self.holders(address)
        for peer in holders:
            if peer not in self.absent:
                return peer
        return holders[0] if holders else None

    def owner_of_network(self, network: Network) -> Peer | None:
        host_bits = network.max_prefixlen - network.prefixlen
        matches = self._owners.matches(network.network_address.packed)
        return next((peer for bits, peer in matches if bits >= host_bits), None)

    def _find_holders(self, address: bytes) -> tuple[Peer, ...]:
        """A standby for a wide network has no part in a narrower one that another peer owns."""
        host_bits, owner = next(self._owners.matches(address), (128, None))
        standbys = self._standbys.matches(address)
        found = [peer for bits, peers in standbys if bits <= host_bits for peer in peers]
        return (owner, *found) if owner else tuple(found)
