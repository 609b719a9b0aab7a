"""Reads the kernel's queue counters.

pyroute2 takes about a millisecond to decode one qdisc, and every link is read many times a
second, so the one attribute that is needed is picked out by hand.
"""

import socket
from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from overlayd.errors import OverlaydError
from overlayd.lab.namespace import Namespace

_HEADER = Struct("IHHII")  # nlmsghdr
_TC_MESSAGE = Struct("BxxxiIII")  # Family, device index, handle, parent, info.
_ATTRIBUTE = Struct("HH")
_STATS = Struct("QIIIIIII")  # struct tc_stats
_RTM_GETQDISC, _DUMP_REQUEST = 38, 0x301
_NLMSG_ERROR, _NLMSG_DONE = 2, 3
_TCA_STATS = 3
_ROOT = 0xFFFFFFFF
_REQUEST = _HEADER.pack(_HEADER.size + _TC_MESSAGE.size, _RTM_GETQDISC, _DUMP_REQUEST, 0, 0)


class QueueCounters(NamedTuple):
    backlog_bytes: int
    backlog_packets: int
    sent_bytes: int
    dropped_packets: int


class QueueReader:
    """For one namespace, and one thread at a time."""

    def __init__(self, namespace: Namespace) -> None:
        with namespace.entered():
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self) -> dict[int, QueueCounters]:
        """The root qdisc of each device, by the device's index."""
        self._socket.send(_REQUEST + bytes(_TC_MESSAGE.size))
        return dict(self._replies())

    def close(self) -> None:
        self._socket.close()

    def _replies(self) -> Iterator[tuple[int, QueueCounters]]:
        while data := self._socket.recv(65536):
            start = 0
            while start < len(data):
                length, kind, *_ = _HEADER.unpack_from(data, start)
                if kind == _NLMSG_DONE:
                    return
                if kind == _NLMSG_ERROR:
                    raise OverlaydError("the kernel refused to list its queues")
                _, index, _, parent, _ = _TC_MESSAGE.unpack_from(data, start + _HEADER.size)
                attributes = start + _HEADER.size + _TC_MESSAGE.size
                if parent == _ROOT and (counters := _counters(data, attributes, start + length)):
                    yield index, counters
                start += _aligned(length)


def _counters(data: bytes, start: int, end: int) -> QueueCounters | None:
    while start < end:
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        if kind == _TCA_STATS:
            sent, _, drops, *_, packets, backlog = _STATS.unpack_from(data, start + _ATTRIBUTE.size)
            return QueueCounters(backlog, packets, sent, drops)
        start += _aligned(length)
    return None


def _aligned(length: int) -> int:
    return (length + 3) & ~3
