"""Datagrams to and from the underlay, by path."""

import errno
import logging
import os
import socket
from collections.abc import Callable, Sequence
from struct import Struct
from time import monotonic

from overlayd.linux import ioam, udp
from overlayd.linux.reader import Reader, Receiver
from overlayd.linux.uplinks import Unusable, Uplinks
from overlayd.node.wiring import Path, Transmit
from overlayd.protocol.stamps import PROBE_DSCP

log = logging.getLogger(__name__)

Ancillary = tuple[int, int, bytes]
FailureHandler = Callable[[Path, int, str, float], None]

_MAX_CACHED_PATHS = 1 << 16
_INT, _SHORT = Struct("i"), Struct("H")
_TRAFFIC_CLASS = _INT.pack(PROBE_DSCP << 2)
_TRACE = (socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, ioam.blank_trace())
_QUEUE_FULL = (errno.ENOBUFS, errno.EAGAIN, errno.ENOMEM)
_REFUSED_SEGMENTING = (errno.EIO, errno.EINVAL, errno.ENOPROTOOPT, errno.EOPNOTSUPP)
_REASONS = {
    errno.EAGAIN: "the socket's send buffer is full",
    errno.ECONNREFUSED: "nothing listens on that port (ICMP port unreachable)",
    errno.EHOSTUNREACH: "the host is unreachable",
    errno.EINVAL: "the source address is gone, or the route is a blackhole",
    errno.EMSGSIZE: "the datagram is larger than the interface's MTU",
    errno.ENETUNREACH: "there is no route to it",
    errno.ENOBUFS: "the interface's queue is full (ENOBUFS)",
    errno.EPERM: "this host's firewall dropped the datagram",
}


class _Way:
    """The arguments of sendmsg for one path."""

    __slots__ = ("address", "ancillary", "gso", "socket")

    def __init__(self, sender: socket.socket, path: Path, ancillary: list[Ancillary], gso: bool):
        self.socket = sender
        self.address = (path.host, path.port)
        self.ancillary = ancillary
        self.gso = gso


class Underlay:
    """The daemon's UDP sockets.

    `vet_host` is asked before the first datagram on a path, and may raise Unusable.
    """

    def __init__(self, port: int, vet_host: Callable[[str], None], failed: FailureHandler):
        self.sockets = udp.open_sockets(port)
        self.gso = self.gro = False
        self._vet_host = vet_host
        self._failed = failed
        self._uplinks = Uplinks({}, {})
        self._may_trace = True
        self._ways: dict[Path, _Way | str] = {}  # A text says why there is no way.
        self._paths_to: dict[tuple[str, int], list[Path]] = {}
        self._readers = {
            each: Reader(each, self._uplinks, self._note_icmp_errors)
            for each in self.sockets.values()
        }

    def close(self) -> None:
        for each in self.sockets.values():
            each.close()

    def use_offloads(self, gso: bool, gro: bool) -> None:
        sockets = self.sockets.values()
        self.gso = gso and all(udp.try_option(each, udp.UDP_SEGMENT, 0) for each in sockets)
        accepted = [udp.try_option(each, udp.UDP_GRO, gro) for each in sockets]
        self.gro = gro and all(accepted)
        self._forget_ways()

    def use_uplinks(self, uplinks: Uplinks) -> None:
        self._uplinks = uplinks
        for reader in self._readers.values():
            reader.use_uplinks(uplinks)
        self._forget_ways()

    def segments_everywhere(self) -> bool:
        """Whether segmented sends are on, and no path in use has refused them."""
        return self.gso and all(way.gso for way in self._ways.values() if isinstance(way, _Way))

    def overflowed_packets(self) -> int:
        return sum(map(udp.overflowed_packets, self.sockets.values()))

    def receive(self, source: socket.socket, deliver: Receiver, reads: int, max_bytes: int) -> None:
        self._readers[source].read(deliver, reads, max_bytes)

    def send(self, transmits: Sequence[Transmit]) -> None:
        ways = self._ways
        for path, datagrams, priority in transmits:
            way = ways.get(path) or self._find_way(path)
            if isinstance(way, str):
                self._failed(path, len(datagrams), way, monotonic())
            elif priority:
                self._send_with_priority(path, way, datagrams)
            elif way.gso and len(datagrams) > 1:
                self._send_segmented(path, way, datagrams)
            else:
                self._send_each(path, way, datagrams, way.ancillary)

    def _send_segmented(self, path: Path, way: _Way, datagrams: list[bytes]) -> None:
        segment = (socket.IPPROTO_UDP, udp.UDP_SEGMENT, _SHORT.pack(len(datagrams[0])))
        error = _sendmsg(way, datagrams, [segment, *way.ancillary])
        if error in _REFUSED_SEGMENTING:
            if self._send_each(path, way, datagrams, way.ancillary):
                way.gso = False
                log.warning(
                    "the kernel refuses UDP segmentation toward %s (%s); sending one by one",
                    path.endpoint,
                    os.strerror(error),
                )
        elif error:
            self._fail(path, len(datagrams), error)

    def _send_each(
        self, path: Path, way: _Way, datagrams: list[bytes], ancillary: list[Ancillary]
    ) -> bool:
        all_sent = True
        for datagram in datagrams:
            if error := _sendmsg(way, (datagram,), ancillary):
                self._fail(path, 1, error)
                all_sent = False
        return all_sent

    def _send_with_priority(self, path: Path, way: _Way, datagrams: list[bytes]) -> None:
        if way.socket.family == socket.AF_INET:
            marks = [(socket.IPPROTO_IP, socket.IP_TOS, _TRAFFIC_CLASS), *way.ancillary]
            self._send_each(path, way, datagrams, marks)
            return
        marks = [(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _TRAFFIC_CLASS), *way.ancillary]
        for datagram in datagrams:
            error = _sendmsg(way, (datagram,), [_TRACE, *marks] if self._may_trace else marks)
            if error != errno.EPERM or not self._may_trace:
                if error:
                    self._fail(path, 1, error)
            elif self._send_each(path, way, [datagram], marks):
                self._may_trace = False
                log.warning("priority probes go without an IOAM trace, which needs CAP_NET_RAW")

    def _fail(self, path: Path, packets: int, error: int) -> None:
        self._failed(path, packets, _REASONS.get(error) or os.strerror(error), monotonic())

    def _note_icmp_errors(self, source: socket.socket) -> None:
        """Anyone can forge these, so they only explain a silence: no packet is counted."""
        for host, port, error in set(udp.icmp_errors(source, limit=64)):
            if error != errno.EMSGSIZE:
                for path in self._paths_to.get((host, port), ()):
                    self._fail(path, 0, error)

    def _forget_ways(self) -> None:
        self._ways.clear()
        self._paths_to.clear()

    def _find_way(self, path: Path) -> _Way | str:
        if len(self._ways) >= _MAX_CACHED_PATHS:
            self._forget_ways()
        way: _Way | str
        try:
            way = self._plan_way(path)
            self._paths_to.setdefault(way.address, []).append(path)
        except Unusable as why:
            way = str(why)
        self._ways[path] = way
        return way

    def _plan_way(self, path: Path) -> _Way:
        sender = self.sockets.get(6 if ":" in path.host else 4)
        if sender is None:
            raise Unusable("this kernel has no IPv6")
        self._vet_host(path.host)
        ifindex, source = self._uplinks.ifindex_for(path), self._uplinks.source_for(path)
        if not ifindex and source is None:
            return _Way(sender, path, [], self.gso)
        if sender.family == socket.AF_INET:
            pktinfo = udp.PKTINFO4.pack(ifindex, socket.inet_aton(source or "0.0.0.0"))
            return _Way(sender, path, [(socket.IPPROTO_IP, udp.IP_PKTINFO, pktinfo)], self.gso)
        # IPv6 takes the device as a mere hint once a source is given, so give none if we can.
        if source and ifindex and source == udp.default_source(ifindex, path.host, path.port):
            source = None
        pktinfo = udp.PKTINFO6.pack(socket.inet_pton(socket.AF_INET6, source or "::"), ifindex)
        return _Way(sender, path, [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, pktinfo)], self.gso)


def _sendmsg(way: _Way, buffers: Sequence[bytes], ancillary: list[Ancillary]) -> int:
    """Send, and return the error number or 0."""
    try:
        way.socket.sendmsg(buffers, ancillary, 0, way.address)
    except OSError as first:
        if first.errno in _QUEUE_FULL:
            return first.errno
        try:  # An ICMP error about any other path fails the socket's next call, once.
            way.socket.sendmsg(buffers, ancillary, 0, way.address)
        except OSError as error:
            return error.errno or errno.EIO
    return 0
