"""Frames as a TUN with offloads has them: a virtio header, then a packet or a super-packet.

A super-packet crosses the overlay as its header, repeated, and one segment's payload in each
datagram. Checksums stay partial all the way, so Python never sums a payload: the cipher's tag
protects it on the wire, and the receiving kernel completes the sum if the packet goes further.
"""

from functools import lru_cache
from struct import Struct

from overlayd.protocol import inner, sizes
from overlayd.protocol.inner import CHECKSUM_OFFSET, CWR, FIN, PSH, TCP, UDP, WORD

#: Flags, GSO type, header length, segment size, checksum start and checksum offset.
VIRTIO = Struct("=BBHHHH")
VIRTIO_BYTES = VIRTIO.size
NO_OFFLOAD = bytes(VIRTIO_BYTES)
NEEDS_CHECKSUM = 1
GSO_TCPV4, GSO_TCPV6, GSO_UDP, GSO_ECN = 1, 4, 5, 0x80
MAX_UDP_SEGMENTS = 64  # The kernel refuses a super-packet with more.
UDP_END_IPV4, UDP_END_IPV6 = 28, 48  # Where the payload starts, if IP has no options.
_DONT_FRAGMENT = 0x40
_SEQUENCE = Struct("!I")


@lru_cache(maxsize=512)
def _cutter(payload_bytes: int, segment_bytes: int) -> Struct:
    whole, rest = divmod(payload_bytes, segment_bytes)
    return Struct(f"{segment_bytes}s" * whole + (f"{rest}s" if rest else ""))


def cut(data: bytes, start: int, segment_bytes: int) -> list[bytes]:
    """Slice `data` from `start` on, in one call into C."""
    if len(data) > 128 * segment_bytes:  # Not worth a place in the cache.
        return [data[at : at + segment_bytes] for at in range(start, len(data), segment_bytes)]
    return list(_cutter(len(data) - start, segment_bytes).unpack_from(data, start))


def header_bytes(packet: bytes, protocol: int, start: int) -> int:
    """Where the TCP or UDP payload begins, or 0 if the header is not all there."""
    if protocol == UDP:
        end = start + 8
    elif protocol == TCP and len(packet) >= start + 20 and packet[start + 12] >= 0x50:
        end = start + (packet[start + 12] >> 4) * 4
    else:
        return 0
    return end if end <= len(packet) else 0


def _narrow(
    header: bytes, protocol: int, start: int, skip: int, size: int, last: bool
) -> bytearray:
    """The header of the part of a super-packet that begins `skip` segments of `size` bytes in."""
    part = bytearray(header)
    if skip and part[0] < 0x60:
        WORD.pack_into(part, 4, (WORD.unpack_from(part, 4)[0] + skip) & 0xFFFF)
    if protocol == TCP:
        if skip:
            (sequence,) = _SEQUENCE.unpack_from(part, start + 4)
            _SEQUENCE.pack_into(part, start + 4, (sequence + skip * size) & 0xFFFFFFFF)
            part[start + 13] &= ~CWR
        if not last:
            part[start + 13] &= ~(FIN | PSH)
    return part


def share_header(header: bytes, segment_bytes: int, skip: int, count: int, last: bool) -> bytes:
    """The header that each datagram of a burst repeats.

    The receiver works out lengths and checksums itself, so the IP length field carries the
    burst's number of segments, and the TCP or UDP checksum field their size.
    """
    protocol, start = inner.transport(header)
    shared = _narrow(header, protocol, start, skip, segment_bytes, last)
    WORD.pack_into(shared, 2 if shared[0] < 0x60 else 4, count)
    WORD.pack_into(shared, start + CHECKSUM_OFFSET[protocol], segment_bytes)
    return bytes(shared)


def merge(shared: bytes, skip: int, payloads: list[bytes]) -> bytes | None:
    """One frame for consecutive segments of a burst, or None if they make no packet."""
    protocol, start = inner.transport(shared)
    is_ipv4 = shared[0] < 0x60
    offset = CHECKSUM_OFFSET[protocol]
    (count,) = WORD.unpack_from(shared, 2 if is_ipv4 else 4)
    (segment_bytes,) = WORD.unpack_from(shared, start + offset)
    payload_bytes = sizes.total_bytes(payloads)
    total_bytes = len(shared) + payload_bytes
    whole_segments = len(payloads) - 1
    if (
        total_bytes > 0xFFFF
        or not 0 < payload_bytes - whole_segments * segment_bytes <= segment_bytes
    ):
        return None
    header = _narrow(shared, protocol, start, skip, segment_bytes, skip + len(payloads) >= count)
    inner.set_length(header, start, total_bytes)
    WORD.pack_into(header, start + offset, inner.pseudo_sum(header, protocol, total_bytes - start))
    if protocol == UDP:
        WORD.pack_into(header, start + 4, total_bytes - start)
    if whole_segments:
        gso_type = GSO_UDP if protocol == UDP else GSO_TCPV4 if is_ipv4 else GSO_TCPV6
        if protocol == TCP and header[start + 13] & CWR:
            gso_type |= GSO_ECN
        virtio = VIRTIO.pack(NEEDS_CHECKSUM, gso_type, len(header), segment_bytes, start, offset)
    else:
        virtio = partial_virtio(protocol, start)
    return b"".join([virtio, bytes(header), *payloads])


def join_alike(packet: bytes, rest: bytes) -> tuple[bytes, int] | None:
    """One frame for a UDP packet and the like ones that `rest` begins with, and their number.

    Their checksums must be partial. The kernel will number their IPv4 identifiers itself, which
    is harmless only where they may not be fragmented (RFC 6864).
    """
    is_ipv4, size = packet[0] < 0x60, len(packet)
    end = UDP_END_IPV4 if is_ipv4 else UDP_END_IPV6
    if size <= end or (is_ipv4 and (packet[0] != 0x45 or not packet[6] & _DONT_FRAGMENT)):
        return None
    if WORD.unpack_from(packet, end - 4)[0] != size - end + 8:
        return None
    layout = _udp_layout(is_ipv4, size - end)
    first, second, third, payload = layout.unpack(packet)
    payloads = [payload]
    for one, two, three, payload in layout.iter_unpack(rest[: len(rest) - len(rest) % size]):
        if three != third or one != first or two != second or len(payloads) == MAX_UDP_SEGMENTS:
            break
        payloads.append(payload)
    if (count := len(payloads)) == 1:
        return None
    frame = merge(share_header(packet[:end], size - end, 0, count, True), 0, payloads)
    return (frame, count) if frame else None


@lru_cache(maxsize=256)
def _udp_layout(is_ipv4: bool, payload_bytes: int) -> Struct:
    """The headers in three parts, without IPv4's identifier and checksum, and the payload."""
    return Struct(f"{'4s2x4s2x16s' if is_ipv4 else '4s4s40s'}{payload_bytes}s")


@lru_cache(maxsize=64)
def partial_virtio(protocol: int, start: int) -> bytes:
    """The virtio header for one TCP or UDP packet with a partial checksum."""
    return VIRTIO.pack(NEEDS_CHECKSUM, 0, 0, 0, start, CHECKSUM_OFFSET[protocol])


def flatten(frame: bytes) -> list[bytes]:
    """Do a frame's offloads in software. The result is empty if the frame makes no sense."""
    flags, gso_type, _, segment_bytes, start, offset = VIRTIO.unpack_from(frame)
    packet = frame[VIRTIO_BYTES:]
    if not flags & NEEDS_CHECKSUM and not gso_type:
        return [packet]
    if start < 20 or start + offset + 2 > len(packet):
        return []
    if not gso_type:
        return [_complete(bytearray(packet), start, offset)]
    protocol = UDP if gso_type == GSO_UDP else TCP
    end = header_bytes(packet, protocol, start)
    too_long = len(packet) > 0xFFFF
    if not end or not segment_bytes or too_long or (packet[0] >= 0x60 and start < 40):
        return []
    offset = CHECKSUM_OFFSET[protocol]
    # Starting from the kernel's sum keeps whatever an IPv6 routing header did to it.
    sum_without_length = WORD.unpack_from(packet, start + offset)[0] - (len(packet) - start)
    payloads = cut(packet, end, segment_bytes)
    packets = []
    for skip, payload in enumerate(payloads):
        part = _narrow(
            packet[:end], protocol, start, skip, segment_bytes, skip == len(payloads) - 1
        )
        length = end - start + len(payload)
        inner.set_length(part, start, start + length)
        WORD.pack_into(part, start + offset, (sum_without_length + length) % 0xFFFF)
        if protocol == UDP:
            WORD.pack_into(part, start + 4, length)
        packets.append(_complete(part + payload, start, offset))
    return packets


def _complete(packet: bytearray, start: int, offset: int) -> bytes:
    WORD.pack_into(packet, start + offset, inner.checksum(inner.ones_sum(packet[start:])))
    return bytes(packet)
