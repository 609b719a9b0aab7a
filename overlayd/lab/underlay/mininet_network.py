"""Builds a blueprint's nodes and cables in Mininet.

Debian's Mininet belongs to the system's Python, so this file imports nothing else. As a script it
reads a blueprint on standard input, prints each node's process id, and stays until input ends.
"""

import json
import sys
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.topo import Topo


class TapLink(Link):  # type: ignore[misc]
    """A TAP device at each end, for the delay line to join."""

    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, _mac1: Any, _mac2: Any, node1: Any, node2: Any, **_: Any
    ) -> None:
        for node, name in ((node1, name1), (node2, name2)):
            if complaint := node.cmd(f"ip tuntap add dev {name} mode tap"):
                raise RuntimeError(f"cannot make {name}: {complaint}")


class BlueprintTopo(Topo):  # type: ignore[misc]
    """Routers are hosts too, on direct links, so there is no switch and no controller."""

    def build(self, blueprint: dict[str, Any], **host_options: Any) -> None:
        for label in blueprint["nodes"]:
            self.addHost(label, ip=None, **host_options)
        for link in blueprint["links"]:
            a, b = link["ends"]
            self.addLink(
                a["node"],
                b["node"],
                port1=a["port"],
                port2=b["port"],
                intfName1=a["device"],
                intfName2=b["device"],
                cls=TapLink if link["held"] else Link,
            )


def main() -> None:
    Mininet.inited = True  # Otherwise it raises machine-wide sysctls, and never restores them.
    network = Mininet(BlueprintTopo(json.loads(sys.stdin.readline())), controller=None)
    try:
        network.start()
        print(json.dumps({host.name: host.pid for host in network.hosts}), flush=True)
        sys.stdin.read()
    finally:
        for host in network.hosts:  # Their links go with them, far sooner than one by one.
            host.terminate()


if __name__ == "__main__":
    main()
