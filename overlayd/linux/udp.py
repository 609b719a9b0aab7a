"""One wildcard UDP socket for each IP version, with the options that the daemon relies on."""

import errno
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from overlayd.errors import OverlaydError

# The socket module of Python 3.11 lacks these.
IP_PKTINFO = 8
UDP_SEGMENT, UDP_GRO = 103, 104
_SO_TIMESTAMPNS = 35
_IP_MTU_DISCOVER, _IP_RECVERR, _IPV6_MTU_DISCOVER, _IPV6_RECVERR = 10, 11, 23, 25
_PMTUDISC_PROBE = 3
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_MEMINFO = 32, 33, 55
PKTINFO4, PKTINFO6 = struct.Struct("i4s4x"), struct.Struct("16si")
_MEMINFO_DROPS = struct.Struct("32xI")
_EXTENDED_ERROR = struct.Struct("IB")  # The error number and its origin.
_ICMP_ORIGINS = (2, 3)

_RECEIVE_BUFFER_BYTES = 4 << 20
#: All uplinks share it, so it must be more than their queues hold: a slow one then stalls no other.
_SEND_BUFFER_BYTES = 16 << 20


def open_sockets(port: int) -> dict[int, socket.socket]:
    """Bound, non-blocking sockets by IP version. A kernel without IPv6 gives only one."""
    sockets: dict[int, socket.socket] = {}
    try:
        for version, family in (4, socket.AF_INET), (6, socket.AF_INET6):
            sockets[version] = udp = socket.socket(family, socket.SOCK_DGRAM)
            _configure(udp)
            udp.bind(("", port))
    except OSError as error:
        if error.errno == errno.EAFNOSUPPORT and list(sockets) == [4]:
            return sockets
        for udp in sockets.values():
            udp.close()
        if error.errno == errno.EADDRINUSE:
            raise OverlaydError(
                f"UDP port {port} is in use: stop the program that has it "
                f"(see `ss -ulpn sport = {port}`), or set another port in [node]"
            ) from None
        hint = "; a low port needs CAP_NET_BIND_SERVICE" if error.errno == errno.EACCES else ""
        raise OverlaydError(f"cannot listen on UDP port {port}: {error.strerror}{hint}") from None
    return sockets


def _configure(udp: socket.socket) -> None:
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    # PROBE never fragments and ignores what ICMP says of the path's MTU: the node measures that.
    # Without RECVERR, a datagram that the device's own queue drops looks as if it had been sent.
    if udp.family == socket.AF_INET:
        udp.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _PMTUDISC_PROBE)
        for option in IP_PKTINFO, _IP_RECVERR:
            udp.setsockopt(socket.IPPROTO_IP, option, 1)
    else:
        udp.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE)
        for option in (
            socket.IPV6_V6ONLY,
            socket.IPV6_DONTFRAG,
            socket.IPV6_RECVPKTINFO,
            socket.IPV6_RECVHOPOPTS,
            _IPV6_RECVERR,
        ):
            udp.setsockopt(socket.IPPROTO_IPV6, option, 1)
    for forced, capped, size in (
        (_SO_RCVBUFFORCE, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES),
        (_SO_SNDBUFFORCE, socket.SO_SNDBUF, _SEND_BUFFER_BYTES),
    ):
        try:
            udp.setsockopt(socket.SOL_SOCKET, forced, size)
        except PermissionError:  # In a user namespace, net.core's limits apply.
            udp.setsockopt(socket.SOL_SOCKET, capped, size)


def try_option(udp: socket.socket, option: int, value: int) -> bool:
    """Set an option of the UDP layer, and say whether the kernel knows it."""
    try:
        udp.setsockopt(socket.IPPROTO_UDP, option, value)
    except OSError:
        return False
    return True


def overflowed_packets(udp: socket.socket) -> int:
    """How many packets the kernel has dropped because they were not read in time."""
    memory = udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
    return int(_MEMINFO_DROPS.unpack(memory)[0])


def icmp_errors(udp: socket.socket, limit: int) -> Iterator[tuple[str, int, int]]:
    """Drain the error queue, giving the host, port and error number of each ICMP complaint."""
    with suppress(OSError):
        for _ in range(limit):
            _, ancillary, _, address = udp.recvmsg(1, 512, socket.MSG_ERRQUEUE)
            for _, kind, data in ancillary:
                if kind in (_IP_RECVERR, _IPV6_RECVERR) and address:
                    number, origin = _EXTENDED_ERROR.unpack_from(data)
                    if origin in _ICMP_ORIGINS:
                        yield address[0], address[1], number


def default_source(ifindex: int, host: str, port: int) -> str | None:
    """The source address that the kernel would pick for an IPv6 host on one device."""
    with suppress(OSError), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
        device = socket.if_indextoname(ifindex).encode()
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device)
        probe.connect((host, port))  # This sends nothing.
        return str(probe.getsockname()[0])
    return None
