"""Finds the settings of a host that would silently keep an uplink from working."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import Address
from overlayd.linux.uplinks import Device, Uplinks

_SAMPLE = 8  # Of endpoints, and of devices: each pair costs a look-up.
#: Stands for callers from anywhere. Its route is looked up; nothing is sent to it.
_ANY_CALLER = IPv4Address("203.0.113.113")
_STRICT = 1
_POINT_TO_POINT_PREFIX = 32


def diagnose(netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int) -> list[str]:
    """Warnings about reaching the endpoints at `hosts`, each with its remedy."""
    return [
        *_missing_routes(netlink, uplinks, hosts, port),
        *_strict_filters(netlink, uplinks, hosts, port),
    ]


def _missing_routes(
    netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int
) -> Iterator[str]:
    if not 0 < len(hosts) <= 8 * _SAMPLE:
        return
    for name, interface in uplinks.interfaces.items():
        if interface is None or uplinks.problem(name):
            continue
        if not any(_has_route(netlink, uplinks.devices[interface], host, port) for host in hosts):
            yield (
                f"uplink {name}: {interface} has no route to any endpoint; if it should dial, "
                f"add one: ip route add default via GATEWAY dev {interface} metric 200"
            )


def _strict_filters(
    netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int
) -> Iterator[str]:
    interfaces = uplinks.interfaces.values()
    strict = [
        name
        for name, device in uplinks.devices.items()
        if (name in interfaces or None in interfaces)
        and any(own.version == 4 and not own.is_loopback for own in device.addresses)
        and max(_rp_filter("all"), _rp_filter(name)) == _STRICT
    ]
    callers = [host for host in hosts if host.version == 4][:_SAMPLE] or [_ANY_CALLER]
    for name in strict[:_SAMPLE]:
        device = uplinks.devices[name]
        for host in callers:
            best = netlink.next_hop(host, port)
            if best and best.ifindex != device.ifindex and _has_route(netlink, device, host, port):
                setting = f"net.ipv4.conf.{name.replace('.', '/')}.rp_filter"
                yield (
                    f"strict rp_filter drops what arrives on {name}, because the best route "
                    f"back uses another interface; loosen it with: sysctl -w {setting}=2"
                )
                break


def _has_route(netlink: Netlink, device: Device, host: Address, port: int) -> bool:
    hop = netlink.next_hop(host, port, device.ifindex)
    if hop is None or hop.has_gateway or host.version == 6:
        return hop is not None
    # Asked for an IPv4 route on a device that has none, the kernel pretends the host is on-link.
    return any(
        own.version == 4
        and (host in own.network or own.network.prefixlen == _POINT_TO_POINT_PREFIX)
        for own in device.addresses
    )


def _rp_filter(interface: str) -> int:
    try:
        return int(Path("/proc/sys/net/ipv4/conf", interface, "rp_filter").read_text())
    except OSError:
        return 0
