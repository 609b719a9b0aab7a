"""What each route costs a destination's traffic, under delay-window."""

from typing import NamedTuple, cast

from overlayd.node.commodity import Commodity, Route
from overlayd.node.peer import Peer
from overlayd.node.quotes import Quotes
from overlayd.node.reachability import Reachability
from overlayd.routing.delay_window import DelayWindow
from overlayd.routing.pressure import CEILING_S

PRICES_FRESH_S = 0.02
REACH_SLACK_S = 0.002
LOSS_DELAY_S = 0.1  # To light traffic, 1% loss is as bad as 1 ms.
LIGHT_HOP_S = 0.001
OVERDUE_S = 0.2
SWITCH_GAIN_S = 0.0005  # Light traffic changes its way only for at least this much.
#: No overlay node keeps a queue this long, so it must be other people's.
FOREIGN_QUEUE_S = 0.06
COST_MEMORY_S = 0.5
FAIR_COST_RATIO = 1.1
FAIR_COST_S = 0.001
#: Some real pressure must be able to beat a quote, or the only way there would be shut.
LARGEST_ONWARD_S = 0.012
DEAR_S = 0.002


class Bid(NamedTuple):
    commodity: Commodity
    route: Route
    pressure_s: float  # What is left to pay for the tunnel, after the toll and the way onward.
    is_best: bool
    may_compete: bool


def window_of(route: Route) -> DelayWindow:
    return cast(DelayWindow, route.tunnel.estimator)


class Pricing:
    def __init__(self, reachability: Reachability, quotes: Quotes) -> None:
        self._reachability = reachability
        self._quotes = quotes

    def refresh(self, commodity: Commodity, now: float, fresh_s: float = PRICES_FRESH_S) -> None:
        """Update the pressure, each route's cost, and the quickest route."""
        routes = self._reachability.routes(commodity, now)
        if now - commodity.priced_at < fresh_s and commodity.quickest:
            return
        weight = min((now - commodity.priced_at) / COST_MEMORY_S, 0.5)
        commodity.priced_at = now
        commodity.pressure.update(now, commodity.queue.wait_s(now))
        quickest, least_s = None, float("inf")
        for route in routes:
            tunnel, window = route.tunnel, window_of(route)
            tunnel.stand_by(now)
            route.remote_s = min(self._quotes.heard(route, now).price_s, CEILING_S)
            # A share that is being defended is had whatever the price.
            price_s = 0.0 if window.competition.active else window.price
            route.cost_s = price_s + route.remote_s + route.toll_s
            route.mean_cost_s += (route.cost_s - route.mean_cost_s) * weight
            delay_s = route.base_delay_s + window.price + route.remote_s
            delay_s += LIGHT_HOP_S * (route.hops - 1) + OVERDUE_S * tunnel.is_overdue
            route.delay_s = delay_s = delay_s + tunnel.gauges.loss * LOSS_DELAY_S
            delay_s -= SWITCH_GAIN_S * (route is commodity.quickest)
            if delay_s < least_s:
                quickest, least_s = route, delay_s
        commodity.quickest = quickest

    def bids(self, commodity: Commodity) -> list[Bid]:
        routes = self._usable(commodity)
        # Prices flicker. A route that is dearer on average pays the difference all the time,
        # or it would take every cheap moment from the traffic that has no better way.
        fair_s = FAIR_COST_RATIO * min(route.mean_cost_s for route in routes) + FAIR_COST_S
        bids = []
        for route in routes:
            pressure_s = commodity.pressure.value_s - route.remote_s - route.toll_s
            is_best = route is routes[0]
            pressure_s -= 0.0 if is_best else max(route.mean_cost_s - fair_s, 0.0)
            bids.append(
                Bid(commodity, route, pressure_s, is_best, self._may_compete(route, routes))
            )
        return bids

    def _usable(self, commodity: Commodity) -> list[Route]:
        """The routes within the backlog's reach. The first is the best, and is not given up."""
        routes, pressure = commodity.routes, commodity.pressure
        longest_s = min(route.base_delay_s for route in routes) + REACH_SLACK_S
        longest_s += pressure.reach_s + pressure.wait_s
        near = [route for route in routes if route.base_delay_s <= longest_s]
        near.sort(key=lambda route: route.cost_s)
        best = commodity.best
        if best in near and best.cost_s <= 1.25 * near[0].cost_s + SWITCH_GAIN_S:
            near.remove(best)
            near.insert(0, best)
        commodity.best = near[0]
        return near

    @staticmethod
    def _may_compete(route: Route, routes: list[Route]) -> bool:
        """Tunnels with the same delay share a bottleneck, where one share is enough."""
        window = window_of(route)
        if window.competition.active:
            return True
        if route is not routes[0] and window.price < FOREIGN_QUEUE_S:
            return False
        return not any(
            other.competition.active and abs(other.price - window.price) < window.price / 3
            for other in map(window_of, routes)
        )

    def quote(self, commodity: Commodity, asker: Peer, holds_packets: bool, now: float) -> float:
        """A relay with an empty queue is not free: its cheapest way onward has a price too."""
        self.refresh(commodity, now)
        onward = [route for route in commodity.routes if route.neighbour is not asker]
        if not onward:
            return CEILING_S
        if holds_packets and onward[0].cost_s > DEAR_S:
            self._quotes.ask(onward, False, now)
        known = [route.cost_s for route in onward if self._quotes.is_following(route, now)]
        onward_s = min(known, default=onward[0].cost_s)
        return max(commodity.pressure.value_s, min(onward_s, LARGEST_ONWARD_S))
