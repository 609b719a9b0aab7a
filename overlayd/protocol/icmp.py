"""The error that tells a sender its destination cannot be reached."""

from struct import pack

from overlayd.protocol import inner

_TTL = 64
_ICMP_ERRORS = frozenset({3, 4, 5, 11, 12})


def unreachable(packet: bytes) -> bytes | None:
    """The ICMP error for `packet`, or None where RFC 1122 and RFC 4443 forbid one.

    It comes from the address that was sought: the kernel drops a packet that arrives on the TUN
    with one of the host's own addresses as its source.
    """
    sender, sought = inner.source(packet), inner.destination(packet)
    protocol, start = inner.transport(packet)
    icmp_type = packet[start] if start < len(packet) else 0
    if not any(sender):
        return None
    if packet[0] < 0x60:
        is_later_fragment = packet[6] & 0x1F or packet[7]
        is_error = protocol == inner.ICMP and icmp_type in _ICMP_ERRORS
        if is_later_fragment or is_error or sought[0] >= 224:
            return None
        body = _with_checksum(3, 1, packet[:548], 0)
        header = bytearray(pack("!B7xBB2x", 0x45, _TTL, inner.ICMP) + sought + sender)
    else:
        if (protocol == inner.ICMPV6 and icmp_type < 128) or sought[0] == 0xFF:
            return None
        quoted = packet[:1232]
        body = _with_checksum(1, 3, quoted, inner.pseudo_sum(packet, inner.ICMPV6, 8 + len(quoted)))
        header = bytearray(pack("!B5xBB", 0x60, inner.ICMPV6, _TTL) + sought + sender)
    inner.set_length(header, len(header), len(header) + len(body))
    return bytes(header) + body


def _with_checksum(icmp_type: int, code: int, quoted: bytes, pseudo_sum: int) -> bytes:
    total = (icmp_type << 8 | code) + inner.ones_sum(quoted) + pseudo_sum
    return pack("!BBH4x", icmp_type, code, inner.checksum(total)) + quoted
