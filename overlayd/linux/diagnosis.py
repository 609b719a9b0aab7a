"""Finds the settings of a host that would silently keep an uplink from working."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path

from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import Address
from overlayd.linux.uplink_routes import SAMPLE, has_route
from overlayd.linux.uplinks import Uplinks

#: Stands for callers from anywhere. Its route is looked up; nothing is sent to it.
_ANY_CALLER = IPv4Address("203.0.113.113")
_STRICT = 1


def diagnose(netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int) -> list[str]:
    """Warnings about reaching the endpoints at `hosts`, each with its remedy."""
    return [
        *_missing_routes(netlink, uplinks, hosts, port),
        *_strict_filters(netlink, uplinks, hosts, port),
    ]


def _missing_routes(
    netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int
) -> Iterator[str]:
    if not 0 < len(hosts) <= 8 * SAMPLE:
        return
    for name, interface in uplinks.interfaces.items():
        if interface is None or uplinks.problem(name):
            continue
        device = uplinks.devices[interface]
        if not device.sources and not any(has_route(netlink, device, host, port) for host in hosts):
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
    callers = [host for host in hosts if host.version == 4][:SAMPLE] or [_ANY_CALLER]
    for name in strict[:SAMPLE]:
        device = uplinks.devices[name]
        local = next(own.ip for own in device.addresses if own.version == 4)
        for host in callers:
            best = netlink.next_hop(host, port, source=local)
            if best and best.ifindex != device.ifindex and has_route(netlink, device, host, port):
                setting = f"net.ipv4.conf.{name.replace('.', '/')}.rp_filter"
                yield (
                    f"strict rp_filter drops what arrives on {name}, because the best route "
                    f"back uses another interface; loosen it with: sysctl -w {setting}=2"
                )
                break


def _rp_filter(interface: str) -> int:
    try:
        return int(Path("/proc/sys/net/ipv4/conf", interface, "rp_filter").read_text())
    except OSError:
        return 0
