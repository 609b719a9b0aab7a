"""Moves packets from queues into tunnels under delay-window, as soon as there is room."""

import math

from overlayd.node.commodity import Commodity, Route
from overlayd.node.context import BACKLOG_BYTES_PER_PRICE_S, Context
from overlayd.node.pricing import Pricing, window_of
from overlayd.node.quotes import Quotes
from overlayd.node.sender import send_run
from overlayd.node.tunnel import Tunnel
from overlayd.routing.fair_queue import Flow
from overlayd.routing.runs import Run

PLAN_FRESH_S = 0.005
EXPRESS_S = 3.0
RESEND_LOSS_DELAY_S = 1.0
# A neighbour's quote may pass our pressure by this part of itself before its route is shut.
QUOTE_SLACK = 0.3
ONWARD_LAG_S = 0.015
ENGAGED_S = 0.05  # A destination presses on its tunnels for this long after its last backlog.


class PacedDispatcher:
    def __init__(self, context: Context, pricing: Pricing, quotes: Quotes) -> None:
        self._context = context
        self._pricing = pricing
        self._quotes = quotes
        self._engaged: dict[Commodity, list[Route]] = {}  # With the routes that are open to each.
        self._plan: list[tuple[Commodity, Route]] = []  # Best weight first.
        self._planned_at = -math.inf

    def run(self, now: float) -> float:
        """Send what can be sent, and return when more could be."""
        context = self._context
        backlogged = []
        deadline = math.inf
        for commodity in list(context.active):
            self._pricing.refresh(commodity, now)
            queue = commodity.queue
            if commodity.quickest is None:  # Its packets wait for a route, or expire.
                if not queue.size_bytes and not commodity.resends:
                    del context.active[commodity]
                continue
            if commodity.resends:
                deadline = min(deadline, self._resend(commodity, now))
            while queue.light:
                self._send_light(commodity, queue.light[0], now)
            quickest = commodity.quickest
            is_open = quickest.hops == 1 and window_of(quickest).admits_light(now)
            commodity.express_until = now + EXPRESS_S if is_open else now
            if queue.bulk:
                backlogged.append(commodity)
                commodity.backlogged_at = now
                if commodity not in self._engaged:
                    self._engaged[commodity] = []
                    self._planned_at = -math.inf
                    self._quotes.backlog_began(now)
            elif not commodity.resends:
                del context.active[commodity]
        if not backlogged:
            return deadline
        if context.routes_rebuilt or now - self._planned_at >= PLAN_FRESH_S:
            self._make_plan(now)
        for commodity, route in self._plan:
            if commodity.queue.bulk:
                self._send_bulk(commodity, route, now)
        for commodity in backlogged:
            if commodity.queue.bulk:
                deadline = min(deadline, self._wait(commodity, now))
            if not commodity.queue.bulk and not commodity.resends:
                del context.active[commodity]
        return deadline

    def _make_plan(self, now: float) -> None:
        self._planned_at = now
        bids = []
        for commodity in list(self._engaged):
            self._pricing.refresh(commodity, now, PLAN_FRESH_S / 2)
            if now - commodity.backlogged_at > ENGAGED_S or not commodity.routes:
                del self._engaged[commodity]
                continue
            self._engaged[commodity] = []
            self._quotes.ask(commodity.routes, True, now)
            bids += self._pricing.bids(commodity)
        # A tunnel's rate is steered for the destination that presses on it hardest.
        bids.sort(key=lambda bid: -bid.pressure_s)
        weigh, scale = self._context.policy.weight, BACKLOG_BYTES_PER_PRICE_S
        steered: set[Tunnel] = set()
        weighted = []
        for commodity, route, pressure_s, is_best, may_compete in bids:
            tunnel, window = route.tunnel, window_of(route)
            if steers := tunnel not in steered:
                steered.add(tunnel)
                window.indispensable = window.may_compete = False
                window.onward_price = route.remote_s
                window.onward_lag = (route.hops - 1) * ONWARD_LAG_S
                window.on_pressure(now, pressure_s * scale, False)
                tunnel.probe_for_estimator(now)
                tunnel.backlog = window.backlog(now)
            window.indispensable |= is_best
            window.begin(is_best)
            window.may_compete |= may_compete
            # Only a rate that is being steered down may run on briefly against the pressure.
            slack_s = route.remote_s * QUOTE_SLACK * steers + route.toll_s * is_best
            if pressure_s + slack_s > 0 or (is_best and not route.remote_s):
                self._engaged[commodity].append(route)
                remote = (route.remote_s + route.toll_s) * scale
                weight = weigh(pressure_s * scale + remote, remote, tunnel, commodity)
                weighted.append((weight, commodity, route))
        for commodity, opened in self._engaged.items():
            self._note_round_trip(commodity, opened)
        weighted.sort(key=lambda choice: -choice[0])
        self._plan = [choice[1:] for choice in weighted]
        self._context.routes_rebuilt = False

    @staticmethod
    def _note_round_trip(commodity: Commodity, opened: list[Route]) -> None:
        round_trips = [
            2 * route.base_delay_s + (window.price if window.competition.active else 0.0)
            for route in opened
            if not (window := window_of(route)).is_priced_out()
        ]
        queue = commodity.queue
        queue.round_trip_s = max([queue.round_trip_s * 0.98, *round_trips])
        queue.reserve_s = window_of(commodity.best).reserve() if commodity.best else 0.0

    def _room(self, route: Route, now: float) -> float:
        room = route.tunnel.estimator.allowance(now)
        if pacer := self._context.uplink_pacers.get(route.tunnel.path.uplink):
            return min(room, pacer.available(now))
        return room

    def _send_bulk(self, commodity: Commodity, route: Route, now: float) -> None:
        queue = commodity.queue
        while (room := self._room(route, now)) > 0:
            flow = queue.next_bulk(now)
            if flow is None or not route.permits(flow, flow.runs[0]):
                return
            budget = room + route.tunnel.estimator.setup.packet
            send_run(self._context, commodity, route, flow, queue.take_bulk(budget), now)

    def _wait(self, commodity: Commodity, now: float) -> float:
        """Note which tunnels are holding the backlog up, and return when one will have room."""
        queue = commodity.queue
        flow = queue.next_bulk(now)
        if flow is None:
            return math.inf
        routes = self._engaged.get(commodity, [])
        if flow.previous_hop is not None and routes:
            # Where it came from, or its hop limit, may rule out every route in the plan.
            routes = [route for route in routes if route.permits(flow, flow.runs[0])]
            if not routes and (route := self._shortest(commodity, flow, flow.runs[0])):
                self._send_bulk(commodity, route, now)
                routes = [route]
            elif not routes:
                self._context.drop("hop_limit", len(queue.take_bulk(math.inf).items))
                return now
        deadline = self._planned_at + PLAN_FRESH_S
        for route in routes:
            window = window_of(route)
            window.limited = True
            opens_at = window.opens_at(now)
            if pacer := self._context.uplink_pacers.get(route.tunnel.path.uplink):
                opens_at = max(opens_at, pacer.opens_at(now))
            deadline = min(deadline, opens_at)
        return deadline

    def _send_light(self, commodity: Commodity, flow: Flow, now: float) -> None:
        route = commodity.quickest
        if route and flow.previous_hop is not None:
            route = self._shortest(commodity, flow, flow.runs[0])
        if route and window_of(route).admits_light(now):
            send_run(self._context, commodity, route, flow, commodity.queue.take_light(), now)
        else:
            commodity.queue.demote()

    def _resend(self, commodity: Commodity, now: float) -> float:
        """Lost runs go first, by a way that seldom loses. Returns when the rest can go."""
        resends = commodity.resends
        route = min(
            (route for route in commodity.routes if route.hops == commodity.routes[0].hops),
            key=lambda route: route.delay_s + RESEND_LOSS_DELAY_S * route.tunnel.gauges.loss,
        )
        pacer = window_of(route).pacer
        # They are paced too, since a burst may be what overflowed.
        while resends and (room := pacer.available(now)) > 0:
            run = resends[0]
            count = int(room * len(run.items) / run.size_bytes) + 1
            run = run.split(count) if count < len(run.items) else resends.popleft()
            if route.hops <= run.hops_left:
                send_run(self._context, commodity, route, None, run, now)
            else:
                self._context.drop("hop_limit", len(run.items))
        return min(pacer.opens_at(now), now + PLAN_FRESH_S) if resends else math.inf

    @staticmethod
    def _shortest(commodity: Commodity, flow: Flow, run: Run) -> Route | None:
        """A relayed packet that only ever takes the fewest hops cannot wander."""
        return min(
            (route for route in commodity.routes if route.hops <= run.hops_left),
            key=lambda route: (
                route.neighbour is flow.previous_hop,
                route.hops,
                route.delay_s,
            ),
            default=None,
        )
