"""The kernel's devices, addresses, routes and rules. Every call blocks, and may raise OSError."""

import errno
import os
import socket
from collections.abc import Callable
from ipaddress import ip_address, ip_interface, ip_network
from typing import Any, Self

from pyroute2 import IPRoute, NetlinkDumpInterrupted, NetlinkError
from pyroute2.netlink import NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, nlmsg
from pyroute2.netlink.rtnl import RTM_DELRULE, RTM_GETROUTE, RTM_NEWRULE
from pyroute2.netlink.rtnl.fibmsg import fibmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from overlayd.linux.route_plan import Address, OwnAddress, Route
from overlayd.linux.uplinks import Device
from overlayd.protocol import wire

#: Marks our routes; iproute2 shows it as `proto 147`.
PROTOCOL = 147
#: Loses to a directly connected network of the same prefix where that has the kernel's metric.
_METRICS = {4: 47, 6: 447}
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_IFF_UP, _IFF_MULTICAST, _IFF_LOWER_UP = 0x1, 0x1000, 0x10000
_IFA_F_NODAD, _IFA_F_TENTATIVE, _IFA_F_NOPREFIXROUTE = 0x2, 0x40, 0x200
_RTM_F_FIB_MATCH = 0x2000
_ALIAS = "overlayd"
_SCOPE_LINK = 253
_TRANSMIT_QUEUE_PACKETS = 2000  # Rides out a pause of the daemon.


class _RouteQuery(nlmsg):  # type: ignore[misc]
    """pyroute2's own message lacks the attributes for a port, which our rules match on.

    A subclass of it would inherit its compiled attributes, and silently leave these out.
    """

    fields = rtmsg.fields
    nla_map = (
        (1, "RTA_DST", "ipaddr"),
        (2, "RTA_SRC", "ipaddr"),
        (4, "RTA_OIF", "uint32"),
        (27, "RTA_IP_PROTO", "uint8"),
        (28, "RTA_SPORT", "be16"),
    )


class Netlink:
    """A connection, for one thread. pyroute2 runs an asyncio loop, so keep it off trio's."""

    def __init__(self) -> None:
        self._socket = IPRoute(groups=0)
        self._socket.status["nlm_generator"] = False  # nlm_request reads it; IPRoute omits it.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def devices(self) -> dict[str, Device]:
        addresses: dict[int, list[OwnAddress]] = {}
        for entry in _call(self._socket.addr, "dump"):
            if entry["family"] in FAMILIES.values() and not entry["flags"] & _IFA_F_TENTATIVE:
                # On a point-to-point link, IFA_ADDRESS is the far end's.
                local = entry.get_attr("IFA_LOCAL") or entry.get_attr("IFA_ADDRESS")
                address = ip_interface(f"{local}/{entry['prefixlen']}")
                addresses.setdefault(entry["index"], []).append(address)
        return {
            link.get_attr("IFLA_IFNAME"): Device(
                link["index"],
                up=bool(link["flags"] & _IFF_UP),
                carrier=bool(link["flags"] & _IFF_LOWER_UP),
                addresses=tuple(addresses.get(link["index"], ())),
                mtu=link.get_attr("IFLA_MTU"),
                other_names=_other_names(link),
            )
            for link in _call(self._socket.link, "dump")
        }

    def bring_up(self, ifindex: int, mtu: int) -> None:
        link = self._socket.link
        _call(link, "set", index=ifindex, mtu=mtu, txqlen=_TRANSMIT_QUEUE_PACKETS, ifalias=_ALIAS)
        # A super-packet should fit one segmented send, or its tail costs a second of everything.
        segments = wire.MAX_BURST_BYTES // (mtu + wire.RELAYED_OVERHEAD_BYTES)
        segments = max(min(segments, wire.MAX_BURST_DATAGRAMS), 1)
        _changed(errno.EINVAL, link, "set", index=ifindex, IFLA_GSO_MAX_SEGS=segments)
        # With no link-local address and no multicast, the kernel sends no solicitations into it.
        no_link_local = {"attrs": [("AF_INET6", {"attrs": [("IFLA_INET6_ADDR_GEN_MODE", 1)]})]}
        _changed(errno.EAFNOSUPPORT, link, "set", index=ifindex, IFLA_AF_SPEC=no_link_local)
        _call(link, "set", index=ifindex, flags=_IFF_UP, change=_IFF_UP | _IFF_MULTICAST)

    def add_address(self, ifindex: int, address: OwnAddress) -> bool:
        """Like the other calls that add or remove, say whether that changed anything."""
        fields = _address_fields(ifindex, address)
        flags = _IFA_F_NODAD | _IFA_F_NOPREFIXROUTE  # Its subnet is routed like any other network.
        return _changed(errno.EEXIST, self._socket.addr, "add", IFA_FLAGS=flags, **fields)

    def remove_address(self, ifindex: int, address: OwnAddress) -> bool:
        fields = _address_fields(ifindex, address)
        return _changed(errno.EADDRNOTAVAIL, self._socket.addr, "del", **fields)

    def add_route(self, ifindex: int, route: Route) -> bool:
        return _changed(errno.EEXIST, self._socket.route, "add", **_route_fields(ifindex, route))

    def remove_route(self, ifindex: int, route: Route) -> bool:
        return _changed(errno.ESRCH, self._socket.route, "del", **_route_fields(ifindex, route))

    def routes(self, ifindex: int) -> set[Route]:
        """Those that any overlayd has put on a device."""
        found = set()
        for version, family in FAMILIES.items():
            for entry in _call(self._socket.route, "dump", family=family):
                if entry["proto"] == PROTOCOL and entry.get_attr("RTA_OIF") == ifindex:
                    address = entry.get_attr("RTA_DST") or ("0.0.0.0" if version == 4 else "::")
                    source = entry.get_attr("RTA_PREFSRC")
                    network = ip_network(f"{address}/{entry['dst_len']}")
                    table = entry.get_attr("RTA_TABLE")
                    found.add(Route(network, table, ip_address(source) if source else None))
        return found

    def rules(self, version: int) -> list[Any]:
        try:
            entries = _call(self._socket.rule, "dump", family=FAMILIES[version])
        except OSError:
            return []  # The kernel lacks this version, or policy routing for it.
        return [entry for entry in entries if entry["family"] == FAMILIES[version]]

    def append_rule(self, fields: dict[str, Any]) -> None:
        """Even where the same rule is there already."""
        _call(self._change_rule, RTM_NEWRULE, fields=fields, flags=NLM_F_CREATE)

    def remove_rule(self, fields: dict[str, Any]) -> bool:
        return _changed(errno.ENOENT, self._change_rule, RTM_DELRULE, fields=fields, flags=0)

    def _change_rule(self, kind: int, fields: dict[str, Any], flags: int) -> Any:
        message = fibmsg()
        message.update(fields)
        return self._socket.nlm_request(message, kind, NLM_F_REQUEST | NLM_F_ACK | flags)

    def is_left_behind(self, name: str) -> bool:
        """Whether a device of that name was made by an overlayd."""
        links = _call(self._socket.link, "dump")
        names = ((link.get_attr("IFLA_IFNAME"), link.get_attr("IFLA_IFALIAS")) for link in links)
        return (name, _ALIAS) in names

    def next_hop(
        self, host: Address, port: int, ifindex: int = 0, source: Address | None = None
    ) -> int | None:
        """The device by which the kernel would send to `host` from `port`, if there is a route."""
        query = _RouteQuery()
        # Asked for an IPv4 route on a device that has none, it would pretend the host is on-link.
        is_strict = bool(ifindex) and host.version == 4
        query["flags"] = _RTM_F_FIB_MATCH * is_strict
        query["family"] = FAMILIES[host.version]
        query["dst_len"] = host.max_prefixlen
        query["attrs"] = [
            ("RTA_DST", str(host)),
            ("RTA_OIF", ifindex),
            ("RTA_IP_PROTO", socket.IPPROTO_UDP),
            ("RTA_SPORT", port),
        ]
        if source is not None:
            query["src_len"] = source.max_prefixlen
            query["attrs"].append(("RTA_SRC", str(source)))
        try:
            route, *_ = self._socket.nlm_request(query, RTM_GETROUTE, NLM_F_REQUEST)
        except NetlinkError:
            return None
        return ifindex if is_strict else int(route.get_attr("RTA_OIF") or 0)


def _address_fields(ifindex: int, address: OwnAddress) -> dict[str, Any]:
    return {"index": ifindex, "address": str(address.ip), "prefixlen": address.network.prefixlen}


def _route_fields(ifindex: int, route: Route) -> dict[str, Any]:
    network = route.network
    return {
        **({} if route.source is None else {"prefsrc": str(route.source)}),
        "family": FAMILIES[network.version],
        "dst": str(network),
        "oif": ifindex,
        "table": route.table,
        "proto": PROTOCOL,
        "priority": _METRICS[network.version],
        "scope": _SCOPE_LINK if network.version == 4 else 0,
    }


def _other_names(link: Any) -> tuple[str, ...]:
    properties = link.get_attr("IFLA_PROP_LIST")
    return tuple(properties.get_attrs("IFLA_ALT_IFNAME")) if properties else ()


def _call(method: Callable[..., Any], command: str | int, **fields: Any) -> list[Any]:
    for _ in range(5):
        try:
            return list(method(command, **fields))
        except NetlinkDumpInterrupted:
            continue
        except NetlinkError as error:
            raise OSError(error.code, os.strerror(error.code)) from None
    raise OSError(errno.EAGAIN, "the kernel's tables keep changing")


def _changed(harmless: int, method: Callable[..., Any], command: str | int, **fields: Any) -> bool:
    try:
        _call(method, command, **fields)
    except OSError as error:
        if error.errno != harmless:
            raise
        return False
    return True
