"""What a priority probe looks like to a router, and how one is stamped."""

from typing import Any, NamedTuple

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop
from scapy.packet import Packet

from overlayd.dissect.layers import Overlay, PriorityProbe
from overlayd.linux import ioam
from overlayd.protocol import inner, stamps

_ETHERTYPE_IPV4, _ETHERTYPE_IPV6 = 0x0800, 0x86DD


class Shape(NamedTuple):
    """The bits that all probes of one kind have in common, counted from the IP header."""

    ethertype: int
    size_bytes: int
    value: int
    mask: int

    def matches(self, packet: bytes) -> bool:
        return len(packet) == self.size_bytes and int.from_bytes(packet) & self.mask == self.value

    def u32_keys(self) -> list[str]:
        """The same test for the kernel, a byte at a time: pyroute2 misreads masks with gaps."""
        value, mask = self.value.to_bytes(self.size_bytes), self.mask.to_bytes(self.size_bytes)
        return [
            f"{value[at]:#04x}/{mask[at]:#04x}+{at}" for at in range(self.size_bytes) if mask[at]
        ]


def _shape(ethertype: int, headers: Packet, header_mask: bytes) -> Shape:
    probe = bytes(headers / UDP(chksum=0) / Overlay() / PriorityProbe())
    payload_mask = Overlay(version=0xF, type=0xF) / PriorityProbe(use=0b11)
    udp_mask = bytes(UDP(sport=0, dport=0, len=0xFFFF, chksum=0) / payload_mask)
    mask = int.from_bytes(header_mask.ljust(len(probe) - len(udp_mask), b"\0") + udp_mask)
    return Shape(ethertype, len(probe), int.from_bytes(probe) & mask, mask)


def _shapes() -> tuple[Shape, ...]:
    tos = stamps.PROBE_DSCP << 2
    ipv4: dict[str, Any] = {"src": "0.0.0.0", "dst": "0.0.0.0"}
    ipv6: dict[str, Any] = {"src": "::", "dst": "::"}
    ipv4_mask = IP(
        version=0xF, ihl=0xF, tos=0xFC, len=0xFFFF, id=0, flags="MF", frag=0x1FFF, **ipv4
    )
    ipv4_mask.ttl, ipv4_mask.proto, ipv4_mask.chksum = 0, 0xFF, 0
    ipv6_mask = bytes(IPv6(version=0xF, tc=0xFC, plen=0xFFFF, nh=0xFF, hlim=0, **ipv6))
    # A daemon that may do so adds an IOAM trace, not knowing which kind of router it will meet.
    trace = IPv6ExtHdrHopByHop(bytes([inner.UDP]) + ioam.blank_trace()[1:])
    return (
        _shape(_ETHERTYPE_IPV4, IP(tos=tos, **ipv4), bytes(ipv4_mask)),
        _shape(_ETHERTYPE_IPV6, IPv6(tc=tos, **ipv6), ipv6_mask),
        _shape(_ETHERTYPE_IPV6, IPv6(tc=tos, **ipv6) / trace, ipv6_mask + b"\xff\xff"),
    )


SHAPES = _shapes()


def shape_of(packet: bytes) -> Shape | None:
    return next((shape for shape in SHAPES if shape.matches(packet)), None)


def stamped(packet: bytes, backlog_bytes: int) -> bytes:
    """An IP packet that has one of `SHAPES`, with a router's backlog added.

    scapy would take most of a millisecond to rebuild it. The checksum is adjusted (RFC 1624)
    and not computed afresh, so a probe that was damaged on the way stays recognisably so.
    """
    start = len(packet) - stamps.PROBE_BYTES
    old = packet[start:]
    new = stamps.add_stamp(old, backlog_bytes)
    checksum = int.from_bytes(packet[start - 2 : start])
    if checksum:  # Over IPv4, zero means that there is none.
        # A number has the same remainder by 0xFFFF as the sum of its 16-bit words.
        change = (int.from_bytes(new) - int.from_bytes(old)) << 8 * (len(old) % 2)
        checksum = (checksum - change) % 0xFFFF or 0xFFFF
    return packet[: start - 2] + checksum.to_bytes(2) + new
