"""Finds the settings of a host that would silently keep an uplink or a route from working."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import Address, OwnAddress, Plan, Wish, is_wide
from overlayd.linux.uplink_routes import ANYWHERE, SAMPLE, has_route
from overlayd.linux.uplinks import Device, Uplinks

_STRICT = 1
IPV6_LEAK = (
    "IPv4 goes to an exit node, but IPv6 leaves this host in the clear; "
    'add "::/0" to the networks of that peer'
)


def about_uplinks(
    netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int
) -> list[str]:
    """Warnings about reaching the endpoints at `hosts`, each with its remedy."""
    return [
        *_missing_routes(netlink, uplinks, hosts, port),
        *_strict_filters(netlink, uplinks, hosts, port),
    ]


def about_routes(
    netlink: Netlink, plan: Plan, wish: Wish, devices: Mapping[str, Device], kill_switch: bool
) -> Iterator[str]:
    for network, winner in sorted(plan.local.items(), key=str)[:SAMPLE]:
        name = next(name for name, device in devices.items() if winner in device.connected)
        yield (
            f"{network} is a peer's network, but {name} is connected to {winner}; "
            "the connected network wins, so it is not routed into the overlay"
        )
    has_exit = {route.network.version for route in plan.routes if is_wide(route.network)}
    if has_exit == {4} and netlink.next_hop(ANYWHERE[6], wish.ports[0]):
        yield IPV6_LEAK
    versions = sorted({route.network.version for route in plan.routes}) if kill_switch else []
    for version in versions:
        if _setting(f"ipv{version}/conf/all/ignore_routes_with_linkdown"):
            setting = f"net.ipv{version}.conf.all.ignore_routes_with_linkdown"
            yield f"the kill switch will not hold for IPv{version}; run: sysctl -w {setting}=0"


def about_forwarding(
    interface: str, destinations: Iterable[Address], own: Iterable[OwnAddress]
) -> Iterator[str]:
    """`destinations` are those of packets that peers have sent."""
    local = {each for address in own for each in (address.ip, address.network.broadcast_address)}
    others = {
        each.version: each for each in destinations if each not in local and not each.is_multicast
    }
    for version, path, setting in (
        (4, f"ipv4/conf/{interface}/forwarding", "net.ipv4.ip_forward"),
        (6, "ipv6/conf/all/forwarding", "net.ipv6.conf.all.forwarding"),
    ):
        if version in others and not _setting(path):
            yield (
                f"a peer has sent packets for {others[version]}, and this host does not forward "
                f"them; turn that on with: sysctl -w {setting}=1"
            )


def _missing_routes(
    netlink: Netlink, uplinks: Uplinks, hosts: Sequence[Address], port: int
) -> Iterator[str]:
    if not 0 < len(hosts) <= 8 * SAMPLE:
        return
    for name, interface in uplinks.interfaces.items():
        if (device := uplinks.device(name)) is None or uplinks.problem(name):
            continue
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
        if (device.ifindex in uplinks.by_ifindex or None in interfaces)
        and any(own.version == 4 and not own.is_loopback for own in device.addresses)
        and max(_rp_filter("all"), _rp_filter(name)) == _STRICT
    ]
    callers: Sequence[Address] = [host for host in hosts if host.version == 4][:SAMPLE]
    for name in strict[:SAMPLE]:
        device = uplinks.devices[name]
        local = next(own.ip for own in device.addresses if own.version == 4)
        for host in callers or [ANYWHERE[4]]:
            best = netlink.next_hop(host, port, source=local)
            if best and best != device.ifindex and has_route(netlink, device, host, port):
                setting = f"net.ipv4.conf.{name.replace('.', '/')}.rp_filter"
                yield (
                    f"strict rp_filter drops what arrives on {name}, because the best route "
                    f"back uses another interface; loosen it with: sysctl -w {setting}=2"
                )
                break


def _rp_filter(interface: str) -> int:
    return _setting(f"ipv4/conf/{interface}/rp_filter")


def _setting(path: str) -> int:
    try:
        return int(Path("/proc/sys/net", path).read_text())
    except OSError:
        return 0
