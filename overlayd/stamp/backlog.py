"""Reads how many bytes a device's queue holds, thousands of times a second."""

import socket
from struct import Struct

_RTM_NEWQDISC, _RTM_GETQDISC = 36, 38
_REQUEST_WITH_ECHO = 0x1 | 0x8
_ROOT = 0xFFFFFFFF
_TCA_STATS = 3
#: A netlink header, then a tcmsg: the device, a handle and a parent.
_MESSAGE = Struct("=IHHII4xiII4x")
_ATTRIBUTE = Struct("=HH")
_BACKLOG = Struct("=32xI")  # In struct tc_stats.


class BacklogReader:
    """For the devices of the network namespace in which it was made.

    pyroute2 takes about a millisecond to ask this and parse all of the answer, which is too long
    for every probe, so the one field is read by hand.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.setblocking(False)

    def close(self) -> None:
        self._socket.close()

    def backlog_bytes(self, ifindex: int) -> int:
        """Of the root qdisc and all below it; 0 for a device that has no queue, or is gone."""
        self._socket.send(
            _MESSAGE.pack(_MESSAGE.size, _RTM_GETQDISC, _REQUEST_WITH_ECHO, 0, 0, ifindex, 0, _ROOT)
        )
        try:
            reply = self._socket.recv(8192)  # The kernel has answered by the time `send` returns.
        except BlockingIOError:
            return 0
        size, kind = _MESSAGE.unpack_from(reply)[:2]
        at = _MESSAGE.size
        while kind == _RTM_NEWQDISC and at < size:
            length, attribute = _ATTRIBUTE.unpack_from(reply, at)
            if attribute == _TCA_STATS:
                return int(_BACKLOG.unpack_from(reply, at + _ATTRIBUTE.size)[0])
            at += (length + 3) & ~3
        return 0
