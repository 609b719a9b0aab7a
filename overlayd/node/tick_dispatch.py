"""Moves packets from queues into tunnels as the paper does: each tick, at the uplinks' rates."""

import logging
import math
from collections.abc import Mapping
from functools import partial

from overlayd.node.commodity import Commodity, Route
from overlayd.node.context import Context
from overlayd.node.quotes import Quotes
from overlayd.node.reachability import Reachability
from overlayd.node.sender import send_run
from overlayd.node.tunnel import Tunnel
from overlayd.routing.rate_follower import RateFollower
from overlayd.routing.registry import CENTRALIZED
from overlayd.routing.scheduler import Outlet, schedule

WATCH_S = 1.0  # A destination's tunnels are probed for this long after its last packet.
LONGEST_CREDIT_TICKS = 5
_NO_CONTROLLER = "no rates are coming from the controller; routing by OORP"


class TickDispatcher:
    def __init__(self, context: Context, reachability: Reachability, quotes: Quotes) -> None:
        self._context = context
        self._reachability = reachability
        self._quotes = quotes
        self._watched: dict[Commodity, None] = {}
        self._routes: dict[Tunnel, dict[Commodity, Route]] = {}
        self._ticked_at = -math.inf
        self._follower: RateFollower[tuple[Tunnel, Commodity]] = RateFollower()
        self._rates_until = -math.inf
        self._warnings: dict[Tunnel | None, str] = {}

    def set_rates(self, rates: Mapping[tuple[Tunnel, Commodity], float], until: float) -> None:
        self._follower.forget(lambda key: not key[0].up)
        self._follower.set_rates(rates)
        self._rates_until = until

    def warnings(self) -> list[str]:
        return sorted(set(self._warnings.values()))

    def run(self, now: float) -> float:
        context = self._context
        tick_s = context.settings.tick_s
        if not context.active and not self._watched:
            return math.inf
        if now < self._ticked_at + tick_s:
            return self._ticked_at + tick_s
        elapsed_s = min(now - self._ticked_at, LONGEST_CREDIT_TICKS * tick_s)
        self._ticked_at = now
        self._survey(now)
        is_centralized = context.settings.policy == CENTRALIZED
        follows = is_centralized and now < self._rates_until
        self._warn(None, _NO_CONTROLLER if is_centralized and not follows else None)
        if follows:
            self._follower.advance(elapsed_s, lambda key, limit: self._send(now, *key, limit))
        else:
            self._schedule(now)
        for commodity in list(context.active):
            commodity.resends.clear()  # Left from before a reload; these policies never resend.
            if not commodity.queue.size_bytes:
                del context.active[commodity]
        if any(commodity.routes for commodity in context.active):
            return now + tick_s
        return now + max(tick_s, context.settings.probe_period_s / 2)

    def _survey(self, now: float) -> None:
        for commodity in self._context.active:
            commodity.backlogged_at = now
            if commodity not in self._watched:
                self._watched[commodity] = None
                self._quotes.backlog_began(now)
        self._routes = {}
        for commodity in list(self._watched):
            if now - commodity.backlogged_at > WATCH_S or commodity.peer.closed:
                del self._watched[commodity]
                continue
            routes = self._reachability.routes(commodity, now)
            self._quotes.ask(routes, True, now)
            for route in routes:
                self._routes.setdefault(route.tunnel, {})[commodity] = route
        for tunnel in self._routes:
            tunnel.probe_for_estimator(now)
            tunnel.backlog = tunnel.estimator.backlog(now)
            self._warn(tunnel, tunnel.estimator.warning(now))

    def _schedule(self, now: float) -> None:
        context = self._context
        backlogs = {commodity: commodity.queue.size_bytes for commodity in context.active}
        outlets: list[Outlet[Tunnel, Commodity, str]] = []
        budgets: dict[str, float] = {}
        is_windowed = False
        for tunnel, routes in self._routes.items():
            uplink, estimator = tunnel.path.uplink, tunnel.estimator
            remote = partial(self._remote_bytes, routes, now)
            allowance = estimator.allowance(now)
            if is_windowed := estimator.windowed:
                gaps = [backlogs.get(key, 0) - (remote(key) or 0) for key in routes]
                estimator.on_pressure(now, max(gaps), allowance <= 0 < max(gaps))
                allowance = estimator.allowance(now)
            outlets.append(Outlet(tunnel, uplink, remote, allowance))
            pacer = context.uplink_pacers.get(uplink)
            budgets[uplink] = pacer.available(now) if pacer else math.inf
        send = partial(self._send, now)
        schedule(context.policy, backlogs, outlets, budgets, context.rng, send, is_windowed)

    def _remote_bytes(
        self, routes: dict[Commodity, Route], now: float, commodity: Commodity
    ) -> float | None:
        route = routes.get(commodity)
        return None if route is None else self._quotes.heard(route, now).backlog_bytes

    def _send(self, now: float, tunnel: Tunnel, commodity: Commodity, limit: float) -> float:
        chosen = self._routes.get(tunnel, {}).get(commodity)
        context, queue = self._context, commodity.queue
        before = context.data_bytes
        while chosen and context.data_bytes - before < limit and (flow := queue.next_bulk(now)):
            run = queue.take_bulk(limit - (context.data_bytes - before))
            # Backpressure lets packets wander. One that has no hops to spare goes straight home.
            route = chosen if chosen.hops <= run.hops_left else commodity.routes[0]
            if route.hops <= run.hops_left:
                send_run(context, commodity, route, flow, run, now)
            else:
                context.drop("hop_limit", len(run.items))
        return context.data_bytes - before

    def _warn(self, subject: Tunnel | None, text: str | None) -> None:
        old = self._warnings.get(subject)
        if text == old:
            return
        self._warnings = {key: said for key, said in self._warnings.items() if not key or key.up}
        self._warnings.pop(subject, None)
        if text and text not in self._warnings.values():
            self._context.log(logging.WARNING, text)
        elif not text and old not in self._warnings.values():
            self._context.log(logging.INFO, f"no longer true: {old}")
        if text:
            self._warnings[subject] = text
