"""Gives a node whose devices exist its addresses, routes and kernel settings."""

from collections.abc import Mapping
from socket import AF_INET, AF_INET6, if_nametoindex

from pyroute2 import IPRoute

from overlayd.lab.namespace import Namespace
from overlayd.lab.signals import uninterrupted
from overlayd.lab.underlay.layout import Layout
from overlayd.lab.underlay.routes import loopback_addresses

_IFF_UP_NOARP = 0x1 | 0x80
_IFA_F_NODAD = 0x02
_LOOPBACK_INDEX = 1
_DEFAULT_ROUTE_METRIC = 2000


def configure_node(
    layout: Layout, node: str, namespace: Namespace, routes: Mapping[str, str]
) -> dict[str, int]:
    """Returns the index of the device toward each neighbour."""
    ports = layout.ports[node]
    family, host_bits = (AF_INET6, 128) if layout.ipv6 else (AF_INET, 32)
    flags = {"flags": _IFA_F_NODAD} if layout.ipv6 else {}
    namespace.set_sysctls(_sysctls(layout, node))
    indexes: dict[str, int] = {}
    with uninterrupted(), namespace.entered(), IPRoute(groups=0) as netlink:

        def add_route(destination: str, neighbour: str, **more: int) -> None:
            gateway = layout.ports[neighbour][node].address
            netlink.route(
                "add",
                dst=destination,
                gateway=gateway,
                oif=indexes[neighbour],
                family=family,
                **more,
            )

        netlink.link("set", index=_LOOPBACK_INDEX, state="up")
        for address in loopback_addresses(layout, node):
            netlink.addr("add", index=_LOOPBACK_INDEX, address=address, prefixlen=host_bits)
        for neighbour, port in ports.items():
            index = indexes[neighbour] = if_nametoindex(port.device)
            # A veth passes super-packets whole, and a queue would treat each as one packet.
            netlink.link(
                "set",
                index=index,
                address=port.mac,
                gso_max_segs=1,
                flags=_IFF_UP_NOARP,
                change=_IFF_UP_NOARP,
            )
            netlink.addr(
                "add",
                index=index,
                address=port.address,
                prefixlen=layout.link_prefix_length,
                **flags,
            )
            if layout.scenario.node(node).overlay:
                everywhere = "::/0" if layout.ipv6 else "0.0.0.0/0"
                add_route(everywhere, neighbour, priority=_DEFAULT_ROUTE_METRIC + port.number)
        for address, neighbour in routes.items():
            add_route(f"{address}/{host_bits}", neighbour)
    return indexes


def _sysctls(layout: Layout, node: str) -> dict[str, int]:
    """A new namespace inherits IPv4 settings from the host, so the ones that matter are set."""
    forwards = int(not layout.scenario.node(node).overlay)
    values = {"ipv4/ip_forward": forwards}
    for device in ("all", "default", *(port.device for port in layout.ports[node].values())):
        values[f"ipv4/conf/{device}/rp_filter"] = 0
        values[f"ipv4/conf/{device}/send_redirects"] = 0
        if layout.ipv6:
            values[f"ipv6/conf/{device}/forwarding"] = forwards
            values[f"ipv6/conf/{device}/disable_ipv6"] = 0
    return values
