"""Puts a daemon's routing rules in the kernel, and finds them there again.

They all have the last priority before the main table's, and so follow the host's own rules; among
equals, the kernel keeps the order of arrival. They claim the kernel's own protocol, since
systemd-networkd deletes every other rule that it did not make. So their owner is told by a mark
with an empty mask, which matches every packet and holds the index of the daemon's device.
"""

import math
import socket
from collections.abc import Container, Sequence
from contextlib import suppress
from typing import Any

from overlayd.linux import process
from overlayd.linux.netlink import FAMILIES, PROTOCOL, Netlink
from overlayd.linux.route_plan import MAIN_TABLE, TABLES_PER_PORT, Action, Rule

PRIORITY = 32765
_MAIN_PRIORITY = 32766
_KERNEL_PROTOCOL = 2
_TAG_SHIFT = 24
_ACTIONS = {Action.LOOK_UP: 1, Action.SKIP: 2, Action.NOTHING: 3}
_NO_SUPPRESSION = 0xFFFFFFFF


def count(netlink: Netlink, version: int, ifindex: int) -> int:
    return sum(_owner(entry) == ifindex for entry in netlink.rules(version))


def replace(netlink: Netlink, version: int, ifindex: int, rules: Sequence[Rule]) -> None:
    """The new rules go in behind the old, so that no packet meets half a set."""
    old = [entry for entry in netlink.rules(version) if _owner(entry) == ifindex]
    try:
        for rule in rules:
            netlink.append_rule(_fields(rule, ifindex))
    finally:
        for entry in sorted(old, key=_order_of_removal):
            netlink.remove_rule(_identity(entry))


def remove_leftovers(netlink: Netlink, ifindexes: Container[int], port: int) -> int:
    """Delete the rules of daemons whose devices are gone, and say how many there were."""
    leftovers = []
    for version in FAMILIES:
        for entry in netlink.rules(version):
            if entry.get_attr("FRA_PROTOCOL") == PROTOCOL:  # The first release's name a port.
                its_port = int((entry.get_attr("FRA_SPORT_RANGE") or "0").partition(":")[0])
                if its_port == port or its_port not in process.udp_owners():
                    leftovers.append(entry)
            elif (owner := _owner(entry)) and owner not in ifindexes:
                leftovers.append(entry)
    for entry in leftovers:
        with suppress(OSError):
            netlink.remove_rule(_identity(entry))
    return len(leftovers)


def _owner(entry: Any) -> int | None:
    tag, ifindex = divmod(entry.get_attr("FRA_FWMARK") or 0, 1 << _TAG_SHIFT)
    return ifindex if tag == PROTOCOL and not entry.get_attr("FRA_FWMASK") else None


def _order_of_removal(entry: Any) -> tuple[float, bool]:
    """From the back, or a look-up would catch what the rules before it had let out."""
    table = entry.get_attr("FRA_TABLE")
    if table == MAIN_TABLE:
        return entry.get_attr("FRA_SUPPRESS_PREFIXLEN"), True
    return table % TABLES_PER_PORT if table else math.inf, False


def _identity(entry: Any) -> dict[str, Any]:
    """The kernel deletes the first rule that has all of these."""
    names = ["PRIORITY", "PROTOCOL", "FWMARK", "FWMASK", "GOTO", "TABLE", "SUPPRESS_PREFIXLEN"]
    if entry.get_attr("FRA_PROTOCOL") == PROTOCOL:
        names.append("SPORT_RANGE")
    values = ((f"FRA_{name}", entry.get_attr(f"FRA_{name}")) for name in names)
    attributes = [pair for pair in values if pair[1] not in (None, _NO_SUPPRESSION)]
    return {"family": entry["family"], "action": entry["action"], "attrs": attributes}


def _fields(rule: Rule, ifindex: int) -> dict[str, Any]:
    fields: dict[str, Any] = {"family": FAMILIES[rule.version], "action": _ACTIONS[rule.action]}
    attributes: dict[str, Any] = {
        "FRA_PRIORITY": PRIORITY,
        "FRA_PROTOCOL": _KERNEL_PROTOCOL,
        "FRA_FWMARK": PROTOCOL << _TAG_SHIFT | ifindex,
        "FRA_FWMASK": 0,
        "FRA_TABLE": rule.table or None,
        "FRA_SUPPRESS_PREFIXLEN": rule.suppress_length,
        "FRA_IP_PROTO": rule.protocol or None,
        "FRA_SPORT_RANGE": _range(rule.source_port or None),
        "FRA_DPORT_RANGE": _range(rule.destination_port or None),
        "FRA_UID_RANGE": _range(rule.uid),
    }
    if rule.action is Action.SKIP:
        attributes["FRA_GOTO"] = _MAIN_PRIORITY
        if rule.protocol in (socket.IPPROTO_UDP, socket.IPPROTO_TCP):
            attributes["FRA_IIFNAME"] = "lo"
    if rule.source:
        fields["src_len"], attributes["FRA_SRC"] = rule.source.max_prefixlen, str(rule.source)
    if network := rule.destination:
        fields["dst_len"], attributes["FRA_DST"] = network.prefixlen, str(network.network_address)
    return fields | {"attrs": [pair for pair in attributes.items() if pair[1] is not None]}


def _range(value: int | None) -> str | None:
    return None if value is None else f"{value}:{value}"
