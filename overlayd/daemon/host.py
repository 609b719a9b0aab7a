"""Sets up the host's routing for a configuration, and follows the host as it changes."""

import gc
import logging
import socket
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from typing import NamedTuple

import trio

from overlayd.daemon.config import Config
from overlayd.errors import OverlaydError
from overlayd.linux import changes
from overlayd.linux.changes import Change
from overlayd.linux.diagnosis import diagnose
from overlayd.linux.installer import Installer, Setup
from overlayd.linux.netlink import Netlink
from overlayd.linux.route_plan import Address, Network, NetworkSet, plan_routes
from overlayd.linux.uplink_routes import with_sources
from overlayd.linux.uplinks import Unusable, Uplinks

log = logging.getLogger(__name__)

_SETTLE_S = 0.02  # Changes come in bursts, and a script that is tearing down needs a moment.
_RETRY_S = 1.0


class _Wish(NamedTuple):
    config: Config
    networks: frozenset[Network]
    guarded: frozenset[Network]
    hosts: list[Address]


class _Finding(NamedTuple):
    uplinks: Uplinks
    install_problems: list[str]
    diagnoses: list[str]


class Host:
    """`changed` is called when the way to some endpoint may have."""

    def __init__(self, config: Config, ifindex: int, changed: Callable[[Uplinks], None]) -> None:
        self._ifindex = ifindex
        self._changed = changed
        self._installer = Installer(config.interface, ifindex, config.port)
        self._wish = _Wish(config, frozenset(), frozenset(), [])
        self._networks = NetworkSet(())
        self._guarded: frozenset[Network] = frozenset()  # As the kernel has it now.
        self._finding = _Finding(Uplinks({}, {}), [], [])
        self._pending = Change.ALL
        self._wake = trio.Event()
        self._is_set_up = False

    @property
    def uplinks(self) -> Uplinks:
        return self._finding.uplinks

    @property
    def warnings(self) -> list[str]:
        return self._finding.install_problems + self._finding.diagnoses

    def configure(self, config: Config, endpoint_hosts: Iterable[str]) -> None:
        subnets = (own.network for own in config.addresses if own.network.num_addresses > 1)
        networks = frozenset(subnets).union(*(peer.networks for peer in config.peers))
        self._networks = NetworkSet(networks)
        hosts = [ip_address(host) for host in dict.fromkeys(endpoint_hosts)]
        guarded = {each for each in networks if each in self._wish.guarded or not each.prefixlen}
        guarded.update(*map(self._networks.covering, hosts))
        self._wish = _Wish(config, networks, frozenset(guarded), hosts)
        self._request(Change.ALL)

    def vet(self, host: str) -> None:
        """Refuse to send to `host` while one of our own routes would catch the datagram.

        A peer may call from anywhere, so this is also how we learn to guard a network.
        """
        if exposed := frozenset(self._networks.covering(ip_address(host))) - self._guarded:
            self._wish = self._wish._replace(guarded=self._wish.guarded | exposed)
            self._request(Change.OURS)
            raise Unusable("its address lies in an overlay network; routing around that")

    async def run(self, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        with changes.subscribe() as notices:
            try:
                await self._update()
            except OSError as error:
                name = self._wish.config.interface
                raise OverlaydError(f"cannot set up {name}: {error.strerror}") from None
            task_status.started()
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._listen, notices)
                await self._follow()

    def clean_up(self) -> None:
        with Netlink() as netlink:
            self._installer.remove_rules(netlink)

    def _request(self, change: Change) -> None:
        if change:
            self._pending |= change
            self._wake.set()

    async def _listen(self, notices: socket.socket) -> None:
        while True:
            await trio.lowlevel.wait_readable(notices)
            await trio.sleep(_SETTLE_S)
            self._request(changes.drain(notices, self._ifindex))

    async def _follow(self) -> None:
        while True:
            await self._wake.wait()
            started = trio.current_time()
            try:
                await self._update()
            except Exception as error:  # Even a message that pyroute2 cannot read is not fatal.
                reason = getattr(error, "strerror", None) or repr(error)
                log.warning("cannot read or change the host's network: %s", reason)
                self._request(Change.ALL)
                await trio.sleep(_RETRY_S)
            # However restless the host is, most of the time goes to packets.
            await trio.sleep(min(5 * (trio.current_time() - started), _RETRY_S))

    async def _update(self) -> None:
        change, wish, before = self._pending, self._wish, self._finding
        self._pending, self._wake = Change.NONE, trio.Event()
        known_warnings = self.warnings
        self._finding = await trio.to_thread.run_sync(self._reconcile, wish, change, before)
        gc.collect()  # pyroute2's messages are cycles, and old enough by now to linger for hours.
        for warning in self.warnings:
            if warning not in known_warnings:
                log.warning("%s", warning)
        _log_uplink_changes(before.uplinks, self.uplinks)
        if (
            Change.OTHER_ROUTES in change
            or wish.guarded != self._guarded
            or self.uplinks.devices != before.uplinks.devices
        ):
            self._guarded = wish.guarded
            self._changed(self.uplinks)

    def _reconcile(self, wish: _Wish, change: Change, before: _Finding) -> _Finding:
        """Runs in a thread, one call at a time."""
        config, problems = wish.config, before.install_problems
        with Netlink() as netlink:
            if not self._is_set_up:
                self._installer.remove_leftovers(netlink)
                self._is_set_up = True
            stale = change & (Change.DEVICES | Change.OURS)
            devices = netlink.devices() if stale else dict(before.uplinks.devices)
            tun = devices.pop(config.interface, None)
            if Change.OURS in change:
                plan = plan_routes(wish.networks, wish.guarded, config.addresses, config.port)
                setup = Setup(config.mtu, config.addresses, *plan)
                problems = self._installer.apply(netlink, setup, tun)
            interfaces = {each.name: each.interface for each in config.uplinks}
            for name in devices.keys() & interfaces.values():
                devices[name] = with_sources(netlink, devices[name], wish.hosts, config.port)
            uplinks = Uplinks(interfaces, devices)
            return _Finding(uplinks, problems, diagnose(netlink, uplinks, wish.hosts, config.port))


def _log_uplink_changes(before: Uplinks, after: Uplinks) -> None:
    for name in after.interfaces:
        problem, addresses = after.problem(name), after.addresses(name)
        is_new = name not in before.interfaces
        if problem:
            if is_new or problem != before.problem(name):
                log.warning("uplink %s is out of use: %s", name, problem)
        elif addresses and (is_new or before.problem(name) or addresses != before.addresses(name)):
            log.info("uplink %s is at %s", name, ", ".join(addresses))
