"""The error that tells a sender its destination cannot be reached."""

from struct import pack

from overlayd.protocol import inner

_TTL = 64
_ICMP_ERRORS = frozenset({3, 4, 5, 11, 12})
_FIRST_ICMPV6_QUERY, _REDIRECT = 128, 137
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSION_HEADERS = frozenset({0, 43, _FRAGMENT, _AUTHENTICATION, 60, 135, 139, 140})


def unreachable(packet: bytes) -> bytes | None:
    """The ICMP error for `packet`, or None where RFC 1122 and RFC 4443 forbid one.

    It comes from the address that was sought: the kernel drops a packet that arrives on the TUN
    with one of the host's own addresses as its source.
    """
    sender, sought = inner.source(packet), inner.destination(packet)
    if not any(sender) or inner.is_multicast(sender) or inner.is_multicast(sought):
        return None
    if packet[0] < 0x60:
        start = (packet[0] & 0xF) * 4
        is_later_fragment = packet[6] & 0x1F or packet[7]
        is_error = packet[9] == inner.ICMP and start < len(packet) and packet[start] in _ICMP_ERRORS
        if is_later_fragment or is_error:
            return None
        body = _with_checksum(3, 1, packet[:548], 0)
        header = bytearray(pack("!B7xBB2x", 0x45, _TTL, inner.ICMP) + sought + sender)
    else:
        if _may_be_icmpv6_error(packet):
            return None
        quoted = packet[:1232]
        body = _with_checksum(1, 3, quoted, inner.pseudo_sum(packet, inner.ICMPV6, 8 + len(quoted)))
        header = bytearray(pack("!B5xBB", 0x60, inner.ICMPV6, _TTL) + sought + sender)
    inner.set_length(header, len(header), len(header) + len(body))
    return bytes(header) + body


def _may_be_icmpv6_error(packet: bytes) -> bool:
    """A Redirect counts as one, and so does a packet whose headers cannot be followed."""
    protocol, start = packet[6], 40
    while protocol in _EXTENSION_HEADERS:
        if start + 8 > len(packet):
            return True
        if protocol == _FRAGMENT and inner.WORD.unpack_from(packet, start + 2)[0] >> 3:
            return True
        words = packet[start + 1]
        length = {_FRAGMENT: 8, _AUTHENTICATION: 4 * (words + 2)}.get(protocol, 8 * (words + 1))
        protocol, start = packet[start], start + length
    if protocol != inner.ICMPV6:
        return False
    return start >= len(packet) or packet[start] < _FIRST_ICMPV6_QUERY or packet[start] == _REDIRECT


def _with_checksum(icmp_type: int, code: int, quoted: bytes, pseudo_sum: int) -> bytes:
    total = (icmp_type << 8 | code) + inner.ones_sum(quoted) + pseudo_sum
    return pack("!BBH4x", icmp_type, code, inner.checksum(total)) + quoted
