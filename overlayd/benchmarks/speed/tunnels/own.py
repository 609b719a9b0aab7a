"""overlayd, with its defaults and its metrics on."""

import json
import sys
from collections.abc import Iterator
from ipaddress import ip_address

import msgspec

from overlayd.benchmarks.speed.networks import (
    BONDED,
    CROWD,
    CROWDED,
    DIRECT,
    MODEMS,
    RELAYED,
    SHAPED,
    SOURCE,
    Network,
    device_toward,
)
from overlayd.benchmarks.speed.tunnels.base import INNER_PREFIX_LENGTH, MTU, PORT, Tunnel
from overlayd.daemon import keys
from overlayd.daemon.control_client import ControlClient
from overlayd.daemon.control_messages import DaemonStatus
from overlayd.errors import OverlaydError
from overlayd.lab.configs import METRICS_ADDRESS
from overlayd.text.toml_writer import toml_table

_FIRST_EXTRA_PORT = 20000
_FIRST_EXTRA_ADDRESS = ip_address("10.77.1.0")


class Overlayd(Tunnel):
    """`extra_peers` more nodes, each a peer of both ends, run in one process."""

    kind = "overlayd"
    topologies = (DIRECT, SHAPED, RELAYED, BONDED, CROWDED)

    def __init__(self, network: Network, command: tuple[str, ...], extra_peers: int = 0) -> None:
        super().__init__(network, command)
        self._members = network.topology.members
        self._extras = {f"extra{number}": number for number in range(extra_peers)}
        self._keys = {name: keys.generate_private_key() for name in (*self._members, *self._extras)}

    def start(self) -> None:
        directory = self.network.directory
        for host in self._members:
            keys.write_private_key(directory / f"{host}.key", self._keys[host])
            config = directory / f"{host}.toml"
            config.write_text("\n".join(self._tables(host)))
            self.spawn(host, "run", config)
        if self._extras:
            self._start_crowd()
        self.wait_until(self._is_connected, "bring up all of its tunnels")

    def finish(self) -> None:
        for host in self._members:
            status = self.status(host)
            text = msgspec.json.format(msgspec.json.encode(status))
            (self.network.directory / f"status-{host}.json").write_bytes(text + b"\n")
        if self._extras:  # They must have been alive for the figures to count.
            self.wait_until(self._is_connected, "keep all of its peers")

    def status(self, host: str) -> DaemonStatus:
        with ControlClient(self.network.directory / f"{host}.sock") as client:
            return client.status()

    def _is_connected(self) -> bool:
        try:
            return all(
                peer.reachable and all(tunnel.up for tunnel in peer.tunnels)
                for host in self._members
                for peer in self.status(host).node.peers
            )
        except OverlaydError:
            return False

    def _tables(self, host: str) -> Iterator[str]:
        topology = self.network.topology
        yield toml_table(
            "[node]",
            name=host,
            addresses=[f"{topology.inner_address(host)}/{INNER_PREFIX_LENGTH}"],
            private_key_file=f"{host}.key",
            control_socket=f"{host}.sock",
            port=PORT,
            mtu=MTU,
        )
        yield toml_table("[metrics]", listen="{}:{}".format(*METRICS_ADDRESS))
        if topology is BONDED and host == SOURCE:
            for modem in MODEMS:
                yield toml_table("[[uplink]]", name=modem, interface=device_toward(modem))
        for peer in self._members:
            if peer != host:
                address = topology.endpoint(peer, host)
                yield self._peer(peer, topology.inner_address(peer), address, PORT)
        for peer, number in self._extras.items():
            inner, port = str(_FIRST_EXTRA_ADDRESS + number), _FIRST_EXTRA_PORT + number
            yield self._peer(peer, inner, topology.address(CROWD, host), port)

    def _peer(self, name: str, inner: str, address: str | None, port: int) -> str:
        return toml_table(
            "[[peer]]",
            name=name,
            public_key=keys.encode_key(keys.public_key_of(self._keys[name])),
            networks=[f"{inner}/32"],
            endpoints=[f"{address}:{port}"] if address else None,
        )

    def _start_crowd(self) -> None:
        network, topology = self.network, self.network.topology
        plan = {
            "nodes": [
                [name, self._keys[name].hex(), _FIRST_EXTRA_PORT + number]
                for name, number in self._extras.items()
            ],
            "peers": [
                [
                    host,
                    keys.public_key_of(self._keys[host]).hex(),
                    topology.address(host, CROWD),
                    PORT,
                ]
                for host in self._members
            ],
        }
        command = [sys.executable, "-P", "-m", "overlayd.benchmarks.speed.crowd"]
        network.processes.spawn(CROWD, command, network.namespaces[CROWD]).send(json.dumps(plan))
