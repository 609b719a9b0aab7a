"""Whether the host has a route by an uplink's device, and which source address it takes.

Hosts with several providers often give each a table of its own, behind `ip rule from ADDRESS`.
The kernel consults such a table only for a datagram whose source is already chosen.
"""

from collections.abc import Sequence

from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import Address
from overlayd.linux.uplinks import Device

SAMPLE = 8  # Of endpoints, addresses and devices: each combination costs a look-up.
_POINT_TO_POINT_PREFIX = 32


def with_sources(netlink: Netlink, device: Device, hosts: Sequence[Address], port: int) -> Device:
    """`device`, with the addresses that must be named for it to reach `hosts`."""
    sources: list[Address] = []
    for version in (4, 6) if device.up else ():
        sample = [host for host in hosts if host.version == version][:SAMPLE]
        unrouted = [host for host in sample if not has_route(netlink, device, host, port)]
        candidates = [
            own.ip for own in device.addresses if own.version == version and not own.is_link_local
        ]
        for source in candidates[:SAMPLE]:
            if any(has_route(netlink, device, host, port, source) for host in unrouted):
                sources.append(source)
                break
    return device._replace(sources=tuple(sources))


def has_route(
    netlink: Netlink, device: Device, host: Address, port: int, source: Address | None = None
) -> bool:
    hop = netlink.next_hop(host, port, device.ifindex, source)
    # Given a source, IPv6 takes the device as a mere hint.
    if hop is None or hop.ifindex != device.ifindex:
        return False
    if hop.has_gateway or host.version == 6:
        return True
    # Asked for an IPv4 route on a device that has none, the kernel pretends the host is on-link.
    return any(
        own.version == 4
        and (host in own.network or own.network.prefixlen == _POINT_TO_POINT_PREFIX)
        for own in device.addresses
    )
