"""The IPv4 packets that the engine's sources send. A flow has the same port at both ends."""

from ipaddress import IPv4Address
from struct import Struct

from overlayd.protocol import inner

IP_BYTES = 20
UDP_BYTES = 8
ECHO_REPLY, ECHO_REQUEST = 0, 8
NO_PORT = -1
_IP = Struct("!BBHHHBBH8s")
_UDP = Struct("!HHHH")
_ECHO = Struct("!BBHHH")
_TTL = 64


def ip_header(
    addresses: bytes, protocol: int, body_bytes: int, tos: int = 0, identifier: int = 0
) -> bytes:
    """`addresses` are the source's and then the destination's."""
    length, identifier = IP_BYTES + body_bytes, identifier & 0xFFFF
    total = 0x4500 + tos + length + identifier + (_TTL << 8) + protocol + int.from_bytes(addresses)
    return _IP.pack(0x45, tos, length, identifier, 0, _TTL, protocol, -total % 0xFFFF, addresses)


def ip_packet(
    source: IPv4Address, destination: IPv4Address, protocol: int, body: bytes, tos: int = 0
) -> bytes:
    return ip_header(source.packed + destination.packed, protocol, len(body), tos) + body


def udp_packet(
    source: IPv4Address, destination: IPv4Address, payload: bytes, port: int = 9, tos: int = 0
) -> bytes:
    """A UDP packet with no checksum."""
    datagram = _UDP.pack(port, port, UDP_BYTES + len(payload), 0) + payload
    return ip_packet(source, destination, inner.UDP, datagram, tos)


def echo_packet(
    source: IPv4Address, destination: IPv4Address, kind: int, port: int, payload: bytes
) -> bytes:
    total = inner.ones_sum(_ECHO.pack(kind, 0, 0, port, 0) + payload)
    message = _ECHO.pack(kind, 0, inner.checksum(total), port, 0) + payload
    return ip_packet(source, destination, inner.ICMP, message)


def port_of(packet: bytes) -> int:
    """The source port, or an echo's identifier, or `NO_PORT`."""
    if len(packet) < IP_BYTES + UDP_BYTES or packet[0] != 0x45:
        return NO_PORT
    if packet[9] in (inner.TCP, inner.UDP):
        return packet[20] << 8 | packet[21]
    is_echo = packet[9] == inner.ICMP and packet[20] in (ECHO_REQUEST, ECHO_REPLY)
    return packet[24] << 8 | packet[25] if is_echo else NO_PORT
