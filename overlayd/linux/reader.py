"""Reads one UDP socket in batches, and works out by which path each datagram came, and when."""

import errno
import socket
from collections.abc import Callable
from struct import Struct
from time import monotonic, time
from typing import Any

from overlayd.linux import abi, ioam
from overlayd.linux.udp import PKTINFO4, PKTINFO6
from overlayd.linux.uplinks import Uplinks
from overlayd.node.wiring import Path

#: As `Node.from_network`.
Receiver = Callable[[bytes, int, Path, float, int | None, float], None]

_MAX_CACHED_PATHS = 1 << 13  # Strangers can fill it.
_ANCILLARY_BYTES = 256
_FULL_BYTES = 500
_LONGEST_WAIT_S = 1.0  # Anything longer is taken for a step of the wall clock.
_FULL_BATCHES_WHEN_BEHIND = 2
_INT = Struct("i")
_TIMESTAMPS = (abi.SO.timestamp_ns, abi.SO.timestamp_ns_64)
_PKTINFOS = (abi.IP_PKTINFO, abi.IPV6_PKTINFO)
#: A fresh 64 KB for each read, then shrunk, leaves the heap full of holes that are just too small.
_BUFFER = memoryview(bytearray(0xFFFF))
_BUFFERS = (_BUFFER,)


class Reader:
    """Remembers the path of each sender, and whether it has been falling behind."""

    def __init__(
        self,
        source: socket.socket,
        spare: int,
        uplinks: Uplinks,
        on_error: Callable[[socket.socket], None],
    ) -> None:
        self._source = source
        self._spare = spare
        self._uplinks = uplinks
        self._on_error = on_error
        self._paths: dict[tuple[Any, bytes], Path] = {}
        self._full_batches = 0

    def use_uplinks(self, uplinks: Uplinks) -> None:
        self._uplinks = uplinks
        self._paths.clear()

    def read(self, deliver: Receiver, reads: int, max_bytes: int) -> None:
        """Pass on what is waiting, until either limit is reached.

        Waiting for this process to be scheduled is not congestion, so that time is reported.
        Waiting because it cannot keep up is, and senders must see it as delay.
        """
        recvmsg_into, paths = self._source.recvmsg_into, self._paths
        longest_wait_s = _LONGEST_WAIT_S if self._full_batches < _FULL_BATCHES_WHEN_BEHIND else 0
        self._full_batches = self._full_batches + 1 if reads > 1 else 0
        # Full datagrams that the kernel did not join, as behind a shaper, are joined here.
        trains: dict[Path, tuple[list[bytes], float]] = {}
        for done in range(reads):
            try:
                size, ancillary, _, sender = recvmsg_into(_BUFFERS, _ANCILLARY_BYTES)
            except OSError as error:
                self._full_batches = 0
                if not done or error.errno != errno.EAGAIN:  # It woke us for an error.
                    self._on_error(self._source)
                break
            data, segment_bytes = _BUFFER[:size].tobytes(), size
            stamp_bytes, pktinfo, waited_s = None, b"", 0.0
            for level, kind, value in ancillary:
                if level == socket.SOL_SOCKET:
                    if kind in _TIMESTAMPS and (timespec := abi.TIMESPECS.get(len(value))):
                        seconds, nanoseconds = timespec.unpack(value)
                        waited_s = time() - seconds - nanoseconds / 1e9
                elif level == socket.IPPROTO_UDP:
                    (segment_bytes,) = _INT.unpack(value)
                elif kind in _PKTINFOS:
                    pktinfo = value
                elif kind == abi.IPV6_HOPOPTS:
                    stamp_bytes = ioam.queued_bytes(value)
            if not 0 < waited_s < longest_wait_s:
                waited_s = 0.0
            path = paths.get((sender, pktinfo)) or self._find_path(sender, pktinfo)
            is_full = segment_bytes == size >= _FULL_BYTES and reads > 1
            train = trains[path][0] if trains and path in trains else None
            if train and not (is_full and size == len(train[0])):
                _deliver_train(deliver, path, *trains.pop(path))
                train = None
            if is_full:
                trains[path] = [*(train or ()), data], monotonic() - waited_s
            else:
                deliver(data, segment_bytes, path, monotonic(), stamp_bytes, waited_s)
            max_bytes -= size
            if max_bytes <= 0:
                break
        for path, (train, arrived_at) in trains.items():
            _deliver_train(deliver, path, train, arrived_at)

    def _find_path(self, sender: Any, pktinfo: bytes) -> Path:
        if len(pktinfo) == PKTINFO4.size:
            ifindex, packed = PKTINFO4.unpack(pktinfo)
            local = socket.inet_ntoa(packed)
        else:
            packed, ifindex = PKTINFO6.unpack(pktinfo)
            local = socket.inet_ntop(socket.AF_INET6, packed)
        if len(self._paths) >= _MAX_CACHED_PATHS:
            self._paths.clear()
        path = Path(self._uplinks.called(local, ifindex), local, sender[0], sender[1], self._spare)
        self._paths[sender, pktinfo] = path
        return path


def _deliver_train(deliver: Receiver, path: Path, train: list[bytes], arrived_at: float) -> None:
    now = monotonic()
    deliver(b"".join(train), len(train[0]), path, now, None, now - arrived_at)
