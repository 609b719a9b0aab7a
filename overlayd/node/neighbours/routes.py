"""Who can reach whom: a distance vector, in which only changes are sent."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from overlayd.node.directory import Directory
from overlayd.node.mode import Mode
from overlayd.node.peer import Peer
from overlayd.node.settings import MAX_PEERS, NodeSettings
from overlayd.node.timers import Timer, Timers
from overlayd.node.tunnel.tunnel import Tunnel
from overlayd.protocol import control, wire

MAX_OFFERS = 2 * MAX_PEERS
ROUTES_FRESH_S = 1.0
SURVEY_S = 10.0
GATHER_S = 0.005  # Changes are gathered for this long, and a little longer for each peer.
GATHER_PER_PEER_S = 0.002
FIRST_RESEND_S = 0.2
LONGEST_RESEND_S = 5.0
HOLD_DOWN_S = 1.0


class Route(NamedTuple):
    """A tunnel, as a way toward one destination."""

    tunnel: Tunnel
    neighbour: Peer
    label: int  # The neighbour's for the destination; LABEL_SELF if it is the destination.
    hops: int
    base_delay_s: float  # One way, to the destination, with no queue.


class Offer(NamedTuple):
    """A neighbour's way to a destination."""

    label: int
    hops: int
    delay_s: float


class _Advert(NamedTuple):
    version: int
    label: int
    hops: int
    delay_s: float
    next_hop: Peer | None


@dataclass(slots=True)
class _Exchange:
    """How far one neighbour and we have heard each other."""

    acknowledged: int = 0
    received: int = 0
    sent_through: int = 0
    resend_at: float = -math.inf
    resend_s: float = FIRST_RESEND_S


def _one_way_s(tunnel: Tunnel) -> float:
    return min(tunnel.rtt.meter.least_round_trip_s, 2.0) / 2


class RouteTable(Timer):
    """What each neighbour offers, what we offer in turn, and the routes that follow."""

    def __init__(
        self, timers: Timers, directory: Directory, on_offer: Callable[[Peer, float], None]
    ) -> None:
        self._on_offer = on_offer
        self._timers = timers
        self._directory = directory
        self._offers: defaultdict[Peer, dict[bytes, Offer]] = defaultdict(dict)  # By fingerprint.
        self._found: dict[Peer, tuple[list[Route], float]] = {}  # With when they go stale.
        self._adverts: dict[bytes, _Advert] = {}  # By fingerprint, oldest version first.
        self._version = 0
        self._exchanges: dict[Peer, _Exchange] = {}
        self._survey_at = -math.inf
        self._lengthened_at: dict[Peer, float] = {}
        self._held_until: dict[Peer, float] = {}

    def configure(self, settings: NodeSettings, mode: Mode) -> None:
        self._settings, self._max_relays = settings, mode.max_relays

    def routes(self, destination: Peer, now: float) -> list[Route]:
        """The ways toward a destination, fewest hops first. It is a new list after any change."""
        found = self._found.get(destination)
        if found is None or now >= found[1]:
            found = self._found[destination] = self._find_routes(destination), now + ROUTES_FRESH_S
        return found[0]

    def changed(self, now: float) -> None:
        self._found.clear()
        gather_s = GATHER_S + GATHER_PER_PEER_S * len(self._directory.peers)
        self._survey_at = min(self._survey_at, now + gather_s)
        self._timers.wake_by(self, self._survey_at)

    def forget(self, neighbour: Peer) -> None:
        self._exchanges.pop(neighbour, None)
        self._offers.pop(neighbour, None)
        self._lengthened_at.pop(neighbour, None)
        self._held_until.pop(neighbour, None)

    def on_routes(self, neighbour: Peer, record: control.Routes, now: float) -> None:
        exchange = self._exchanges.setdefault(neighbour, _Exchange())
        if record.after <= exchange.received < record.through:
            exchange.received = record.through
            for fingerprint, label, hops, delay_us in record.entries:
                self._take_offer(neighbour, fingerprint, Offer(label, hops, delay_us / 1e6), now)
        neighbour.send_record(control.RoutesAck(exchange.received), now)

    def on_ack(self, neighbour: Peer, record: control.RoutesAck, now: float) -> None:
        exchange = self._exchanges.setdefault(neighbour, _Exchange())
        if exchange.acknowledged < record.through <= exchange.sent_through:
            exchange.acknowledged = record.through
            exchange.resend_at, exchange.resend_s = -math.inf, FIRST_RESEND_S
            self._timers.wake_by(self, self._tell(neighbour, now))

    def wake(self, now: float) -> float:
        if now >= self._survey_at:
            self._survey_at = now + SURVEY_S
            self._survey(now)
        resends = [self._tell(peer, now) for peer in self._directory.peers.values()]
        return min([self._survey_at, *resends])

    def _take_offer(self, neighbour: Peer, fingerprint: bytes, offer: Offer, now: float) -> None:
        offers = self._offers[neighbour]
        old = offers.get(fingerprint)
        if offer.hops == control.UNREACHABLE or offer.label == wire.LABEL_SELF:
            offers.pop(fingerprint, None)
        elif len(offers) < MAX_OFFERS or fingerprint in offers:
            offers[fingerprint] = offer
        if destination := self._directory.by_fingerprint.get(fingerprint):
            self._found.pop(destination, None)
            if old and old.hops == 1 < offer.hops:
                # It may have died, and our own idle tunnels would find out only one by one.
                for tunnel in destination.up_tunnels:
                    tunnel.probe_now(now)
            if not destination.up_tunnels:
                self.changed(now)
                self._on_offer(destination, now)

    def _relays(self, destination: Peer) -> list[tuple[int, float, Peer, Offer]]:
        """Neighbours that offer a way, with the hops and delay in all, fewest hops first."""
        via, hop_limit = destination.settings.via, self._settings.hop_limit
        relays = [
            (offer.hops + 1, min(map(_one_way_s, peer.up_tunnels)) + offer.delay_s, peer, offer)
            for peer, offers in self._offers.items()
            if (offer := offers.get(destination.fingerprint))
            and offer.hops < hop_limit
            and peer.up_tunnels
            and peer is not destination
            and (via is None or peer.name in via)
        ]
        return sorted(relays, key=lambda relay: relay[:2])

    def _find_routes(self, destination: Peer) -> list[Route]:
        routes = [
            Route(tunnel, destination, wire.LABEL_SELF, 1, _one_way_s(tunnel))
            for tunnel in destination.up_tunnels
        ]
        for hops, _, peer, offer in self._relays(destination)[: self._max_relays]:
            routes += [
                Route(tunnel, peer, offer.label, hops, _one_way_s(tunnel) + offer.delay_s)
                for tunnel in peer.up_tunnels
            ]
        return routes

    def _survey(self, now: float) -> None:
        known = self._directory.by_fingerprint
        for fingerprint, peer in known.items():
            hops, delay_s, next_hop = self._distance(peer)
            if self._is_held_down(peer, hops, now):
                hops, delay_s, next_hop = control.UNREACHABLE, 0.0, None
            self._advertise(fingerprint, peer.label, hops, delay_s, next_hop)
        gone = [fingerprint for fingerprint in self._adverts if fingerprint not in known]
        for fingerprint in gone[-MAX_PEERS:]:
            self._advertise(fingerprint, 0, control.UNREACHABLE, 0.0, None)
        for fingerprint in gone[:-MAX_PEERS]:
            del self._adverts[fingerprint]

    def _is_held_down(self, destination: Peer, hops: int, now: float) -> bool:
        """A way that lengthens twice running is likely a loop that counts up to the hop limit."""
        old = self._adverts.get(destination.fingerprint)
        if old and old.hops < hops < control.UNREACHABLE:
            if now - self._lengthened_at.get(destination, -math.inf) < HOLD_DOWN_S:
                self._held_until[destination] = now + HOLD_DOWN_S
            self._lengthened_at[destination] = now
        if hops == 1 or now >= self._held_until.get(destination, -math.inf):
            return False
        self._survey_at = min(self._survey_at, self._held_until[destination])
        return True

    def _distance(self, destination: Peer) -> tuple[int, float, Peer | None]:
        if self._settings.relay:
            if destination.up_tunnels:
                return 1, min(map(_one_way_s, destination.up_tunnels)), destination
            if relays := self._relays(destination):
                return relays[0][:3]
        return control.UNREACHABLE, 0.0, None

    def _advertise(
        self, fingerprint: bytes, label: int, hops: int, delay_s: float, next_hop: Peer | None
    ) -> None:
        old = self._adverts.get(fingerprint, _Advert(0, label, control.UNREACHABLE, 0.0, None))
        is_same = (old.label, old.hops, old.next_hop) == (label, hops, next_hop)
        if is_same and abs(delay_s - old.delay_s) <= max(0.001, old.delay_s / 8):
            return
        self._version += 1
        self._adverts.pop(fingerprint, None)
        self._adverts[fingerprint] = _Advert(self._version, label, hops, delay_s, next_hop)

    def _tell(self, neighbour: Peer, now: float) -> float:
        """Send what the neighbour has not acknowledged. Returns when to try again."""
        exchange = self._exchanges.setdefault(neighbour, _Exchange())
        if exchange.acknowledged >= self._version or not (
            neighbour.up_tunnels or neighbour.inbounds
        ):
            return math.inf
        if now < exchange.resend_at:
            return exchange.resend_at
        entries: list[tuple[bytes, int, int, int]] = []
        through = self._version
        for fingerprint, advert in self._adverts.items():
            if advert.version <= exchange.acknowledged or fingerprint == neighbour.fingerprint:
                continue
            # A route that starts with the neighbour is no use to it, and would make a loop.
            hops = control.UNREACHABLE if advert.next_hop is neighbour else advert.hops
            entries.append((fingerprint, advert.label, hops, int(min(advert.delay_s, 60) * 1e6)))
            if len(entries) == control.MAX_ENTRIES:
                through = advert.version
                break
        neighbour.send_record(control.Routes(exchange.acknowledged, through, entries), now)
        exchange.sent_through = max(exchange.sent_through, through)
        exchange.resend_at = now + exchange.resend_s
        exchange.resend_s = min(2 * exchange.resend_s, LONGEST_RESEND_S)
        return exchange.resend_at
