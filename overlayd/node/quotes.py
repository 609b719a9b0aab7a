"""Neighbours' backlogs. They are sent only to those who ask, and only when they change."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from overlayd.node.commodity import Commodity, Route
from overlayd.node.context import Context
from overlayd.node.directory import Directory
from overlayd.node.peer import Peer
from overlayd.node.timers import Sleeper
from overlayd.protocol import control, wire

WANT_LASTS_S = 2.0
WANT_RENEWAL_S = 0.6
REPEAT_S = 0.4  # A quote that is not zero is repeated, since one left unrepeated lapses.
QUOTE_LASTS_S = 1.0
PACED_PERIOD_S = 0.025
UNPACED_PERIOD_S = 0.008
QUIET_PERIOD_S = 0.2
LEAST_CHANGE_S = 0.0007


@dataclass(slots=True)
class Quote:
    backlog_bytes: int = 0
    price_s: float = 0.0
    at: float = -math.inf
    wanted_at: float = -math.inf
    holds_packets: bool = False  # Of the node that asked.


_NOTHING = Quote()
#: A destination's price for a neighbour, given whether that neighbour holds packets, and now.
Price = Callable[[Commodity, Peer, bool, float], float]


class Quotes(Sleeper):
    def __init__(self, context: Context, directory: Directory, price: Price) -> None:
        self._price = price
        self._context = context
        self._directory = directory
        self._heard: dict[tuple[Peer, int], Quote] = {}
        self._told: dict[Peer, dict[int, Quote]] = {}

    def heard(self, route: Route, now: float) -> Quote:
        quote = self._heard.get((route.neighbour, route.label), _NOTHING)
        return quote if now - quote.at < QUOTE_LASTS_S else _NOTHING

    def is_following(self, route: Route, now: float) -> bool:
        quote = self._heard.get((route.neighbour, route.label), _NOTHING)
        return route.label == wire.LABEL_SELF or now - quote.wanted_at < WANT_LASTS_S

    def ask(self, routes: list[Route], holds_packets: bool, now: float) -> None:
        for route in routes:
            if route.label == wire.LABEL_SELF:
                continue
            quote = self._heard.get(key := (route.neighbour, route.label))
            if quote is None:
                quote = self._heard[key] = Quote()
                self._context.timers.wake_by(self, now + WANT_LASTS_S)
            if now - quote.wanted_at > WANT_RENEWAL_S or holds_packets > quote.holds_packets:
                quote.wanted_at, quote.holds_packets = now, holds_packets
                route.neighbour.send_record(control.Want([route.label], holds_packets), now)

    def backlog_began(self, now: float) -> None:
        if self._told:
            self._context.timers.wake_by(self, now + UNPACED_PERIOD_S)

    def on_want(self, neighbour: Peer, record: control.Want, now: float) -> None:
        for label in record.labels:
            if label in self._directory.by_label and self._context.settings.relay:
                quote = self._told.setdefault(neighbour, {}).setdefault(label, Quote())
                quote.wanted_at, quote.holds_packets = now, record.holds_packets
        self.backlog_began(now)

    def on_backlogs(self, neighbour: Peer, record: control.Backlogs, now: float) -> None:
        for label, backlog_bytes, price_us in record.entries:
            if quote := self._heard.get((neighbour, label)):
                quote.backlog_bytes, quote.price_s, quote.at = backlog_bytes, price_us / 1e6, now

    def wake(self, now: float) -> float:
        lapsed = [key for key, quote in self._heard.items() if now - quote.wanted_at > WANT_LASTS_S]
        for key in lapsed:
            del self._heard[key]
        is_lively = False
        for neighbour, quotes in list(self._told.items()):
            is_lively |= self._tell(neighbour, quotes, now)
            if not quotes:
                del self._told[neighbour]
        if is_lively:
            return now + (PACED_PERIOD_S if self._context.paced else UNPACED_PERIOD_S)
        if self._told:
            return now + QUIET_PERIOD_S
        return now + WANT_LASTS_S if self._heard else math.inf

    def _tell(self, neighbour: Peer, quotes: dict[int, Quote], now: float) -> bool:
        entries = []
        is_lively = False
        for label, told in list(quotes.items()):
            destination = self._directory.by_label.get(label)
            if destination is None or neighbour.closed or now - told.wanted_at > WANT_LASTS_S:
                del quotes[label]
                continue
            commodity = destination.commodity
            backlog_bytes = commodity.queue.size_bytes
            price_s = self._price(commodity, neighbour, told.holds_packets, now)
            is_lively |= now - commodity.backlogged_at < QUIET_PERIOD_S
            if self._context.paced:
                moved = abs(price_s - told.price_s) > max(LEAST_CHANGE_S, told.price_s / 8)
            else:
                moved = backlog_bytes != told.backlog_bytes
            if moved or (now - told.at > REPEAT_S and (backlog_bytes or price_s > LEAST_CHANGE_S)):
                told.backlog_bytes, told.price_s, told.at = backlog_bytes, price_s, now
                entries.append((label, min(backlog_bytes, 0xFFFFFFFF), int(price_s * 1e6)))
        for start in range(0, len(entries), control.MAX_ENTRIES):
            record = control.Backlogs(entries[start : start + control.MAX_ENTRIES])
            neighbour.send_record(record, now)
        return is_lively
