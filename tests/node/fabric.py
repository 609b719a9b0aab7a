"""Whole nodes in one process, on a fake clock, over links that queue, delay and drop."""

import hashlib
import heapq
import itertools
import math
import random
import struct
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from ipaddress import ip_address, ip_network

from overlayd.node.node import Node
from overlayd.node.settings import NodeSettings, PeerSettings, UplinkSettings
from overlayd.node.wiring import Path
from overlayd.protocol import handshake, inner, offload

MBIT = 125_000  # Bytes per second.
PORT = 7447
FRAMING_BYTES = 42


@dataclass(eq=False)
class Link:
    """One direction of a link, with a FIFO before it."""

    rate: float = math.inf
    delay_s: float = 0.0001
    buffer_s: float = 0.4
    loss: float = 0.0
    jitter_s: float = 0.0
    mtu: int = 1500
    up: bool = True
    free_at: float = 0.0
    carried_bytes: int = 0
    overflows: int = 0

    def queue_s(self, now):
        return max(self.free_at - now, 0.0)

    def cross(self, now, size_bytes, rng):
        """When a datagram comes out, or None."""
        if not self.up or size_bytes - 14 > self.mtu or rng.random() < self.loss:
            return None
        if self.queue_s(now) > self.buffer_s:
            self.overflows += 1
            return None
        self.free_at = max(self.free_at, now) + size_bytes / self.rate
        self.carried_bytes += size_bytes
        return self.free_at + self.delay_s + rng.random() * self.jitter_s


@dataclass(eq=False)
class Host:
    name: str
    number: int
    uplinks: list[str] = field(default_factory=list)
    peers: dict[str, PeerSettings] = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    rate: float | None = None
    node: Node | None = None
    clock_offset_s: float = 0.0
    clock_drift: float = 0.0
    stall_s: Callable[[float], float] = lambda now: 0.0  # Until it next reads its socket.
    wake_at: float = math.inf
    received: list[tuple[float, bytes]] = field(default_factory=list)
    log: list[str] = field(default_factory=list)

    @property
    def private_key(self):
        return hashlib.sha256(self.name.encode()).digest()

    @property
    def address(self):
        return ip_address("10.77.0.0") + self.number

    @property
    def address6(self):
        return ip_address("fd77::") + self.number

    def outer(self, uplink):
        return str(ip_address("100.64.0.0") + self.number * 16 + self.uplinks.index(uplink))

    def settings(self):
        uplinks = tuple(UplinkSettings(name, self.rate) for name in self.uplinks)
        addresses, peers = (self.address, self.address6), tuple(self.peers.values())
        return NodeSettings(self.name, self.private_key, addresses, uplinks, peers, **self.options)

    def clock(self, now):
        return now * (1 + self.clock_drift) + self.clock_offset_s


def udp_packet(source, destination, payload, port=9, tos=0):
    """A UDP packet with no checksum."""
    datagram = struct.pack("!HHHH", port, port, 8 + len(payload), 0) + payload
    return ip_packet(source, destination, inner.UDP, datagram, tos)


def tcp_packet(source, destination, payload, port=9, tos=0):
    segment = struct.pack("!HHIIBBHHH", port, port, 1, 1, 0x50, 0x10, 512, 0, 0) + payload
    return ip_packet(source, destination, inner.TCP, segment, tos)


def ip_packet(source, destination, protocol, body, tos):
    start = struct.pack("!BB6xBB2x", 0x45, tos, 64, protocol)
    header = bytearray(start + source.packed + destination.packed)
    inner.set_length(header, 20, 20 + len(body))
    return bytes(header) + body


class Stream:
    """Numbered packets from one host to another."""

    _MARK = struct.Struct("!HId")

    def __init__(self, fabric, source, destination, size_bytes, make, tos):
        self.fabric, self.source, self.destination = fabric, source, destination
        self.size_bytes, self.make, self.tos = size_bytes, make, tos
        self.port = next(fabric.ports)
        self.sent_at = []
        self.arrivals = []  # Number, time sent, time received.
        self.on_arrival = lambda number: None
        fabric.streams[self.port] = self

    def send(self):
        mark = self._MARK.pack(self.port, len(self.sent_at), self.fabric.now)
        self.sent_at.append(self.fabric.now)
        header_bytes = 40 if self.make is tcp_packet else 28
        payload = mark.rjust(self.size_bytes - header_bytes, b"\0")
        ends = self.source.address, self.destination.address
        self.fabric.inject(self.source.name, self.make(*ends, payload, self.port, self.tos))

    def arrive(self, packet):
        _, number, sent_at = self._MARK.unpack(packet[-self._MARK.size :])
        self.arrivals.append((number, sent_at, self.fabric.now))
        self.on_arrival(number)

    def numbers(self):
        return [number for number, _, _ in self.arrivals]

    def delays(self, since=0.0):
        return sorted(at - sent_at for _, sent_at, at in self.arrivals if sent_at >= since)

    def delivered(self, since=0.0, until=math.inf):
        """The fraction of what was sent in a period that has arrived."""
        arrived = {number for number, sent_at, _ in self.arrivals if since <= sent_at < until}
        return len(arrived) / sum(since <= at < until for at in self.sent_at)

    def wire_rate(self, since, until):
        count = sum(since <= at < until for _, _, at in self.arrivals)
        return count * (self.size_bytes + 77) / (until - since)

    def longest_gap_s(self):
        times = [at for _, _, at in self.arrivals]
        return max(later - earlier for earlier, later in itertools.pairwise(times))


class Fabric:
    def __init__(self, seed=1):
        self.now = 0.0
        self.rng = random.Random(seed)
        self.hosts: dict[str, Host] = {}
        self.ways: dict[tuple[str, str], list[Link]] = {}  # By source and destination address.
        self.owners: dict[str, tuple[Host, str]] = {}
        self.nat_ports: dict[str, int] = {}  # The port that an address appears to send from.
        self.tap = None  # Called with each datagram's host, path and bytes as it is sent.
        self.streams: dict[int, Stream] = {}
        self.ports = itertools.count(1000)
        self._events = []
        self._order = itertools.count()

    def host(self, name, uplinks=("default",), rate=None, **options):
        host = Host(name, len(self.hosts) + 1, list(uplinks), options=options, rate=rate)
        host.clock_offset_s = self.rng.uniform(0, 1e5)
        self.hosts[name] = host
        self.owners.update({host.outer(uplink): (host, uplink) for uplink in uplinks})
        return host

    def knows(self, name, other, dial=True, **options):
        peer = self.hosts[other]
        self.hosts[name].peers[other] = PeerSettings(
            other,
            handshake.public_key(peer.private_key),
            (ip_network(peer.address), ip_network(peer.address6)),
            ((peer.outer(peer.uplinks[0]), PORT),) if dial else (),
            **options,
        )

    def connect(self, near, far, forward=None, back=None, uplink=None):
        """Join an uplink of `near` to the first uplink of `far`."""
        near, far = self.hosts[near], self.hosts[far]
        ends = near.outer(uplink or near.uplinks[0]), far.outer(far.uplinks[0])
        self.ways[ends] = forward = forward or [Link()]
        self.ways[ends[::-1]] = back or [replace(link) for link in forward]
        return forward[0], self.ways[ends[::-1]][0]

    def start(self, *names):
        for name in names or self.hosts:
            host = self.hosts[name]
            host.node = Node(host.settings(), host.clock(self.now), self.rng.getrandbits(32))
            self._advance(host)

    def kill(self, name):
        self.hosts[name].node = None

    def reload(self, name):
        host = self.hosts[name]
        host.node.reconfigure(host.settings(), host.clock(self.now))
        self._advance(host)

    def snapshot(self, name):
        host = self.hosts[name]
        return host.node.snapshot(host.clock(self.now))

    def peer(self, name, other):
        return next(peer for peer in self.snapshot(name).peers if peer.name == other)

    def drops(self, name):
        dropped = self.snapshot(name).dropped_packets
        return {reason: count for reason, count in dropped.items() if count}

    def inject(self, name, packet, virtio=offload.NO_OFFLOAD):
        host = self.hosts[name]
        if host.node:
            host.node.from_tun([virtio + packet], host.clock(self.now))
            self._advance(host)

    def receive(self, host, data, path, segment_bytes=None, waited_s=0.0):
        if host.node:
            size, clock = segment_bytes or len(data), host.clock(self.now)
            host.node.from_network(data, size, path, clock, None, waited_s)
            self._advance(host)

    def stream(self, source, destination, gap_s, seconds, size_bytes=1392, **options):
        """Packets every `gap_s`, or at random with that mean if `poisson`."""
        make = tcp_packet if options.get("tcp") else udp_packet
        ends = self.hosts[source], self.hosts[destination]
        stream = Stream(self, *ends, size_bytes, make, options.get("tos", 0))
        until = self.now + seconds

        def send():
            stream.send()
            wait_s = self.rng.expovariate(1 / gap_s) if options.get("poisson") else gap_s
            if self.now + wait_s < until:
                self.at(self.now + wait_s, send)

        self.at(self.now, send)
        return stream

    def flood(self, source, destination, rate, seconds, **options):
        """Full packets at `rate` bytes per second on the wire."""
        return self.stream(source, destination, 1469 / rate, seconds, **options)

    def at(self, when, action, *arguments):
        heapq.heappush(self._events, (when, next(self._order), action, arguments))

    def run(self, seconds):
        until = self.now + seconds
        while self._events and self._events[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
        self.now = until

    def _wake(self, host, when):
        if host.node and host.wake_at == when:
            host.wake_at = math.inf
            self._advance(host)

    def _advance(self, host):
        node, clock = host.node, host.clock(self.now)
        when = self.now + max(node.advance(clock) - clock, 0) + 2e-5
        if when < host.wake_at:
            host.wake_at = when
            self.at(when, self._wake, host, when)
        for path, datagrams, _ in node.transmits:
            source = path.local or host.outer(path.uplink)
            reachable = path.port == self.nat_ports.get(path.host, PORT)
            way = self.ways.get((source, path.host)) if reachable else None
            for datagram in datagrams:
                if self.tap:
                    self.tap(host, path, datagram)
                if way:
                    self._travel(way, 0, datagram, source, path.host)
        for packet in itertools.chain.from_iterable(map(offload.flatten, node.frames)):
            protocol, start = inner.transport(packet)
            stream = self.streams.get(int.from_bytes(packet[start : start + 2]))
            if stream and protocol in (inner.TCP, inner.UDP):
                stream.arrive(packet)
            else:
                host.received.append((self.now, packet))
        host.log += [event.text for event in node.events]
        for output in node.transmits, node.frames, node.events:
            output.clear()

    def _travel(self, way, step, datagram, source, destination):
        if step == len(way):
            host, uplink = self.owners[destination]
            port = self.nat_ports.get(source, PORT)
            path = Path(uplink, destination, source, port)
            if wait_s := host.stall_s(self.now):
                self.at(self.now + wait_s, self.receive, host, datagram, path, None, wait_s)
            else:
                self.receive(host, datagram, path)
        elif out_at := way[step].cross(self.now, len(datagram) + FRAMING_BYTES, self.rng):
            self.at(out_at, self._travel, way, step + 1, datagram, source, destination)


def pair(*links, seed=1, dial_back=False, **options):
    """Hosts a and b, with one uplink of a for each link. Returns the links in both directions."""
    fabric = Fabric(seed)
    links = links or (Link(),)
    uplinks = [f"up{number}" for number in range(len(links))]
    fabric.host("a", uplinks, **options)
    fabric.host("b", **options)
    fabric.knows("a", "b")
    fabric.knows("b", "a", dial=dial_back)
    fabric.links = [
        fabric.connect("a", "b", [link], uplink=uplink)
        for link, uplink in zip(links, uplinks, strict=True)
    ]
    fabric.start()
    fabric.run(1)
    return fabric


def chain(names, make_link=Link, **options):
    """Each host reaches only the next, and all list each other."""
    fabric = Fabric()
    for name in names:
        fabric.host(name, **options)
    for name, other in itertools.permutations(names, 2):
        fabric.knows(name, other, dial=names.index(other) == names.index(name) + 1)
    fabric.links = [fabric.connect(*ends, [make_link()]) for ends in itertools.pairwise(names)]
    fabric.start()
    fabric.run(1.5)
    return fabric
