"""Which device each uplink stands for at present, and whether it can send."""

from collections.abc import Mapping
from ipaddress import ip_address
from typing import NamedTuple

from overlayd.linux.route_plan import Address, OwnAddress
from overlayd.node.settings import DEFAULT_UPLINK
from overlayd.node.wiring import Path


class Device(NamedTuple):
    ifindex: int
    up: bool
    carrier: bool
    addresses: tuple[OwnAddress, ...]
    sources: tuple[Address, ...] = ()  # Its routes apply only to datagrams that name one of these.


class Unusable(Exception):
    """A path cannot be sent on. The text says why, for an operator."""


class Uplinks:
    """The uplinks' interfaces (None follows the host's routes), and one reading of the devices."""

    def __init__(self, interfaces: Mapping[str, str | None], devices: Mapping[str, Device]) -> None:
        self.interfaces = interfaces
        self.devices = devices
        self._owners = {
            str(address.ip): device.ifindex
            for device in devices.values()
            for address in device.addresses
        }
        self._by_ifindex: dict[int, str] = {}
        for name, interface in interfaces.items():
            if interface is not None and interface in devices:
                self._by_ifindex.setdefault(devices[interface].ifindex, name)
        unbound = (name for name, interface in interfaces.items() if interface is None)
        self._for_the_rest = next(unbound, DEFAULT_UPLINK)

    def called(self, local: str, arrival_ifindex: int) -> str:
        """The uplink by which to answer a datagram that came for `local`."""
        owner = self._by_ifindex.get(self._owners.get(local, 0))
        return owner or self._by_ifindex.get(arrival_ifindex, self._for_the_rest)

    def addresses(self, name: str) -> list[str]:
        """The addresses that an uplink may send from; none if it follows the host's routes."""
        device = self.devices.get(self.interfaces[name] or "")
        return [str(own.ip) for own in device.addresses if not own.is_link_local] if device else []

    def problem(self, name: str) -> str | None:
        """Why an uplink cannot send at all, if so."""
        interface = self.interfaces.get(name)
        if interface is None:
            return None
        device = self.devices.get(interface)
        if device is None:
            return f"there is no interface {interface}"
        if not device.up:
            return f"{interface} is down"
        if not device.carrier:
            return f"{interface} has no carrier"
        return None if device.addresses else f"{interface} has no address"

    def source_for(self, path: Path) -> str | None:
        """The address that `path` must be sent from, or None if the kernel may choose."""
        device = self.devices.get(self.interfaces.get(path.uplink) or "")
        if path.local is not None or device is None:
            return path.local
        version = ip_address(path.host).version
        return next((str(own) for own in device.sources if own.version == version), None)

    def ifindex_for(self, path: Path) -> int:
        """The device that `path` must leave by, or 0 for any. Raises Unusable."""
        if problem := self.problem(path.uplink):
            raise Unusable(problem)
        host = ip_address(path.host)
        if path.local is not None and ip_address(path.local).version != host.version:
            raise Unusable(f"{path.local} cannot send to an IPv{host.version} address")
        interface = self.interfaces.get(path.uplink)
        if interface is None:
            # A link-local address means nothing without its link.
            return self._owners.get(path.local or "", 0) if host.is_link_local else 0
        device = self.devices[interface]
        # The kernel would borrow another device's address, and the answer would go there.
        if path.local is None and not any(
            own.version == host.version
            and (own.version == 4 or host.is_link_local or not own.is_link_local)
            for own in device.addresses
        ):
            raise Unusable(f"{interface} has no IPv{host.version} address")
        return device.ifindex
