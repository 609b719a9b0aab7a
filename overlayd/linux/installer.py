"""Keeps the TUN's addresses, routes and rules as they should be, whoever changes them."""

import logging
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from overlayd.linux import rules
from overlayd.linux.netlink import FAMILIES, Netlink
from overlayd.linux.route_plan import OwnAddress, Route, Rule
from overlayd.linux.uplinks import Device

log = logging.getLogger(__name__)

Item = OwnAddress | Route


class Setup(NamedTuple):
    mtu: int
    addresses: tuple[OwnAddress, ...]
    routes: set[Route]
    rules: list[Rule]


class Installer:
    """Remembers what it has installed, to tell its own changes from another program's."""

    def __init__(self, interface: str, ifindex: int, port: int) -> None:
        self._interface = interface
        self._ifindex = ifindex
        self._port = port
        self._mtu: int | None = None
        self._installed: set[Item] = set()
        self._rules: dict[int, list[Rule]] = {}  # By IP version.

    def take_over(self, netlink: Netlink, tun: Device | None, ifindexes: Container[int]) -> None:
        """Delete the rules of killed daemons, and adopt what a kill switch has kept in place."""
        if leftovers := rules.remove_leftovers(netlink, ifindexes, self._port):
            log.info("took over %d routing rules that a killed daemon left", leftovers)
        if tun and tun.up:
            self._installed = {*tun.addresses, *netlink.routes(self._ifindex)}
            log.info("took over %s, which the kill switch had kept", self._interface)

    def apply(self, netlink: Netlink, setup: Setup, device: Device | None) -> list[str]:
        """Make the kernel match `setup`, and describe whatever could not be done."""
        is_down = device is None or not device.up
        if is_down or setup.mtu != self._mtu:
            if is_down and self._mtu is not None:
                log.warning("another program took %s down; bringing it up", self._interface)
            netlink.bring_up(self._ifindex, setup.mtu)
            self._mtu = setup.mtu
        wanted: list[Item] = [*setup.addresses, *setup.routes]
        unwanted = self._installed.difference(wanted)
        # Old addresses go first, as the kernel may drop others with them. Old routes go last, so
        # that a network that moves between tables is never without one, unless they are in the way.
        old_addresses = {item for item in unwanted if not isinstance(item, Route)}
        places = {route[:2] for route in setup.routes}
        in_the_way = {item for item in unwanted if isinstance(item, Route) and item[:2] in places}
        self._remove(netlink, old_addresses | in_the_way)
        problems = []
        for item in wanted:
            try:
                added = self._action(netlink, item, add=True)()
            except OSError as error:
                problems.append(f"cannot install {_describe(item)}: {error.strerror}")
                continue
            if item in self._installed:
                if added and not old_addresses:
                    log.warning("restored %s, which another program deleted", _describe(item))
            elif added or not isinstance(item, Route):
                self._installed.add(item)
            else:
                problems.append(f"cannot install {item}: another interface has the same route")
        problems += self._apply_rules(netlink, setup.rules)
        self._remove(netlink, unwanted & self._installed)
        return problems

    def remove_rules(self, netlink: Netlink) -> None:
        """Undo what closing the TUN does not."""
        for version in FAMILIES:
            with suppress(OSError):
                rules.replace(netlink, version, self._ifindex, [])

    def _apply_rules(self, netlink: Netlink, all_wanted: list[Rule]) -> Iterator[str]:
        for version in FAMILIES:
            wanted = [rule for rule in all_wanted if rule.version == version]
            is_known = self._rules.get(version) == wanted
            if is_known and rules.count(netlink, version, self._ifindex) == len(wanted):
                continue
            self._rules.pop(version, None)
            try:
                rules.replace(netlink, version, self._ifindex, wanted)
            except OSError as error:
                yield f"cannot install the IPv{version} rules: {error.strerror}"
                continue
            self._rules[version] = wanted
            if is_known:
                log.warning("restored the IPv%d rules, which another program changed", version)

    def _remove(self, netlink: Netlink, items: set[Item]) -> None:
        for item in items:
            with suppress(OSError):  # It went with its device or its address.
                self._action(netlink, item, add=False)()
            self._installed.discard(item)

    def _action(self, netlink: Netlink, item: Item, add: bool) -> Callable[[], bool]:
        if isinstance(item, Route):
            return partial(netlink.add_route if add else netlink.remove_route, self._ifindex, item)
        return partial(netlink.add_address if add else netlink.remove_address, self._ifindex, item)


def _describe(item: Item) -> str:
    return str(item) if isinstance(item, Route) else f"the address {item}"
