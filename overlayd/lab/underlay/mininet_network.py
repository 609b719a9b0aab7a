"""Builds a blueprint's nodes and cables in Mininet.

Debian's Mininet belongs to the system's Python, so this file imports nothing else. As a script it
reads a blueprint on standard input, prints each node's process id, and stays until input ends.
"""

import json
import shlex
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from mininet.link import Intf, Link
from mininet.log import output
from mininet.net import Mininet
from mininet.node import Host
from mininet.topo import Topo

Mininet.inited = True  # Otherwise it raises machine-wide sysctls, and never restores them.


class RoutedIntf(Intf):  # type: ignore[misc]
    """Makes `link A B up` undo `link A B down`: the kernel forgets a downed device's routes."""

    _routes: Sequence[str] = ()

    def ifconfig(self, *args: str) -> Any:
        if args == ("down",) and not self._routes:
            listed = self.cmd(f"ip -color=never route show dev {self.name} proto static")
            self._routes = listed.replace("linkdown", "").splitlines()
        result = super().ifconfig(*args)
        if args == ("up",):
            for route in self._routes:
                self.cmd(f"ip route replace {route} dev {self.name} proto static")
            self._routes = ()
        return result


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
                intf=RoutedIntf,
            )


def accompanied_topo(plan: dict[str, Any], companion: "subprocess.Popen[str]") -> Any:
    """For `mn`: once it has made every host, `overlayd lab mn` sets their network up."""
    hosts: dict[str, Any] = {}

    class AccompaniedHost(Host):  # type: ignore[misc]
        def config(self, **params: Any) -> Any:
            result = super().config(**params)
            hosts[self.name] = self
            if len(hosts) == len(plan["blueprint"]["nodes"]):
                _hand_over(hosts, companion)
            return result

        def terminate(self) -> None:
            if companion.poll() is None:
                companion.communicate()
            super().terminate()

    for note in plan["notes"]:
        output(f"note: {note}\n")
    return BlueprintTopo(plan["blueprint"], cls=AccompaniedHost)


def _hand_over(hosts: dict[str, Any], companion: "subprocess.Popen[str]") -> None:
    assert companion.stdin and companion.stdout
    pids = {name: host.pid for name, host in hosts.items()}
    print(json.dumps(pids), file=companion.stdin, flush=True)
    if not (line := companion.stdout.readline()):
        for host in hosts.values():
            host.terminate()
        sys.exit(companion.wait())
    ready = json.loads(line)
    directory, scripts = shlex.quote(ready["directory"]), shlex.quote(ready["scripts"])
    for name, host in hosts.items():
        host.cmd(f'export LAB={directory} PATH={scripts}:"$PATH"')
        for device, address in ready["addresses"][name].items():
            host.intf(device).ip = address
            host.intf(device).updateMAC()
    output("".join(f"\n{line}" for line in ready["guide"]) + "\n")


def main() -> None:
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
