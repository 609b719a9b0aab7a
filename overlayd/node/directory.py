"""Finds the peer that owns an address, by longest prefix."""

from overlayd.node.peer import Peer

_CACHE_ENTRIES = 16384


class Directory:
    def __init__(self) -> None:
        self.peers: dict[bytes, Peer] = {}  # By public key.
        self.by_label: dict[int, Peer] = {}
        self.by_fingerprint: dict[bytes, Peer] = {}
        self._prefixes: dict[int, list[tuple[int, dict[int, Peer | None]]]] = {4: [], 16: []}
        self._cache: dict[bytes, Peer | None] = {}

    def index(self, own_addresses: list[bytes]) -> None:
        """Call after any change to the peers."""
        peers = self.peers.values()
        self.by_label = {peer.label: peer for peer in peers}
        self.by_fingerprint = {peer.fingerprint: peer for peer in peers}
        tables: dict[int, dict[int, dict[int, Peer | None]]] = {4: {}, 16: {}}
        for peer in peers:
            for network in peer.settings.networks:
                host_bits = network.max_prefixlen - network.prefixlen
                table = tables[network.max_prefixlen // 8].setdefault(host_bits, {})
                table[int(network.network_address) >> host_bits] = peer
        for address in own_addresses:  # Not even an exit node may speak as us.
            tables[len(address)].setdefault(0, {})[int.from_bytes(address)] = None
        self._prefixes = {size: sorted(by_bits.items()) for size, by_bits in tables.items()}
        self._cache.clear()

    def owner(self, address: bytes) -> Peer | None:
        try:
            return self._cache[address]
        except KeyError:
            pass
        number = int.from_bytes(address)
        matches = (
            table[number >> host_bits]
            for host_bits, table in self._prefixes.get(len(address), ())
            if number >> host_bits in table
        )
        if len(self._cache) >= _CACHE_ENTRIES:
            self._cache.clear()
        peer = self._cache[address] = next(matches, None)
        return peer
