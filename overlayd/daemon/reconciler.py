"""Reads the host's network, and makes its routing match the daemon's wish. It blocks."""

from collections.abc import Mapping
from typing import NamedTuple

from overlayd.daemon.config import Config
from overlayd.linux import diagnosis, name_service, uplink_routes
from overlayd.linux.changes import Change
from overlayd.linux.installer import Installer, Setup
from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import (
    HostFacts,
    Network,
    NetworkSet,
    Plan,
    Wish,
    is_wide,
    plan_routes,
)
from overlayd.linux.uplinks import Device, Uplinks, device_named


class Order(NamedTuple):
    config: Config
    wish: Wish
    lookups_go_outside: bool


class Finding(NamedTuple):
    uplinks: Uplinks
    guarded: frozenset[Network]  # With those that cover a name server.
    warnings: list[str]


class Reconciler:
    """Keeps its last reading and its last plan. Call it from one thread at a time."""

    def __init__(self, config: Config, ifindex: int) -> None:
        self._installer = Installer(config.interface, ifindex, config.port)
        self._devices: dict[str, Device] = {}
        self._setup: Setup | None = None
        self._problems: list[str] = []

    def run(self, order: Order, change: Change) -> Finding:
        config, endpoints = order.config, order.wish.outside_hosts
        with Netlink() as netlink:
            if change & (Change.DEVICES | Change.OURS):
                self._devices = netlink.devices()
            devices = dict(self._devices)
            tun = devices.pop(config.interface, None)
            if self._setup is None:
                ifindexes = {device.ifindex for device in self._devices.values()}
                self._installer.take_over(netlink, tun, ifindexes)
            wish = _with_name_servers(order.wish) if config.host_names else order.wish
            plan = _plan(netlink, devices, wish, order.lookups_go_outside)
            setup = Setup(config.mtu, config.addresses, plan.routes, plan.rules)
            if Change.OURS in change or setup != self._setup:
                self._problems, self._setup = self._installer.apply(netlink, setup, tun), setup
            interfaces = {each.name: each.interface for each in config.uplinks}
            for name in filter(None, (device_named(devices, each) for each in interfaces.values())):
                device = devices[name]
                devices[name] = uplink_routes.with_sources(netlink, device, endpoints, config.port)
            uplinks = Uplinks(interfaces, devices)
            warnings = [
                *self._problems,
                *diagnosis.about_uplinks(netlink, uplinks, endpoints, config.port),
                *diagnosis.about_routes(netlink, plan, wish, devices, config.kill_switch),
            ]
        return Finding(uplinks, wish.guarded, warnings)

    def clean_up(self) -> None:
        with Netlink() as netlink:
            self._installer.remove_rules(netlink)


def _with_name_servers(wish: Wish) -> Wish:
    servers = name_service.outside_servers()
    guarded = wish.guarded.union(*map(NetworkSet(wish.networks).covering, servers))
    return wish._replace(guarded=guarded, outside_hosts=[*servers, *wish.outside_hosts])


def _plan(netlink: Netlink, devices: Mapping[str, Device], wish: Wish, lets_out: bool) -> Plan:
    connected = [network for device in devices.values() for network in device.connected]
    has_rules = wish.guarded or any(map(is_wide, wish.networks))
    outward = uplink_routes.outward_addresses(netlink, devices, wish.ports[0]) if has_rules else []
    uids = name_service.lookup_uids() if lets_out else []
    return plan_routes(wish, HostFacts(connected, outward, uids))
