"""Decides when to begin a handshake with one peer, and by which ways."""

import logging
import math
from collections import deque
from collections.abc import Callable

from overlayd.node.context import Context
from overlayd.node.neighbours.routes import Route, RouteTable
from overlayd.node.peer import Peer
from overlayd.node.sessions import REKEY_DATAGRAMS, Sessions
from overlayd.node.timers import Timer
from overlayd.node.tunnel.rules import KEEPALIVE_S, TunnelRules
from overlayd.protocol import wire
from overlayd.protocol.handshake import Initiator

FIRST_RETRY_S = 0.1
RELAYED_RETRY_S = 5.0  # While a relay carries the traffic, the direct ways are tried less often.
#: All tunnels down for this long suggests that the peer has lost our session.
SUSPICION_S = 0.2
CHECK_S = 10.0
RESPONDER_PATIENCE = 1.15  # So that only one end rekeys.
REKEY_SPREAD = 0.25  # Sessions that began together must not all be renewed together.
BUDGET_WAIT_S = 0.5
WAYS_PER_ROUND = 4
MAX_ATTEMPTS = 24


class Dialler(Timer):
    def __init__(
        self,
        context: Context,
        rules: TunnelRules,
        peer: Peer,
        sessions: Sessions,
        routes: RouteTable,
        is_needed: Callable[[], bool],
    ) -> None:
        self._context = context
        self._peer = peer
        self._sessions = sessions
        self._rules = rules
        self._routes = routes
        self._is_needed = is_needed
        self._attempts: deque[Initiator] = deque()
        self._attempt_count = 0
        self._turn = 0
        self._tried_at = -math.inf
        self._retry_s = FIRST_RETRY_S
        self._key_is_usable = True
        self._haste = REKEY_SPREAD * context.rng.random()

    def hurry(self, now: float) -> None:
        self._retry_s = FIRST_RETRY_S
        self._context.timers.wake_by(self, now)

    def abandon_attempts(self, keep: int = 0) -> None:
        while len(self._attempts) > keep:
            initiator = self._attempts.popleft()
            if self._sessions.attempts.get(initiator.index) == (self._peer, initiator):
                del self._sessions.attempts[initiator.index]

    def relay_route(self, now: float) -> Route | None:
        routes = self._routes.routes(self._peer, now)
        relayed = [route for route in routes if route.label != wire.LABEL_SELF]
        shortest = [route for route in relayed if route.hops == relayed[0].hops]
        return self._context.rng.choice(shortest) if shortest else None

    def send_cell(self, route: Route, cell_class: int, cell: bytes, now: float) -> None:
        """Send a handshake message or a keepalive through a relay, ahead of any queue."""
        prefix = wire.lead(wire.CELL, self._context.settings.hop_limit - 1, now)
        prefix += wire.CELL_ROUTE.pack(route.label, cell_class)
        route.tunnel.send_control(now, prefix + cell)

    def wake(self, now: float) -> float:
        peer = self._peer
        self._sessions.expire(peer, now)
        if peer.closed or not self._key_is_usable:
            self.abandon_attempts()
            return math.inf
        rekey_at, suspect_at = self._rekey_at(), self._suspect_at()
        if now < min(rekey_at, suspect_at):
            self._retry_s = FIRST_RETRY_S
            return min(rekey_at, suspect_at, now + CHECK_S)
        if now < self._tried_at + self._retry_s:
            return self._tried_at + self._retry_s
        if self._must_wait(now):
            return now + BUDGET_WAIT_S * (1 + self._context.rng.random())
        relay = (
            None if peer.up_tunnels and self._retry_s == FIRST_RETRY_S else self.relay_route(now)
        )
        must_rekey = now >= rekey_at
        if not self._try(relay if must_rekey else None, now):
            return now + CHECK_S
        longest_s = (KEEPALIVE_S if self._is_needed() else self._rules.keepalive_s) / 2
        if relay and not must_rekey:
            longest_s = max(longest_s, RELAYED_RETRY_S)
        self._tried_at, self._retry_s = now, min(self._retry_s * 1.5, longest_s)
        return now + self._retry_s

    def _must_wait(self, now: float) -> bool:
        """Retries of idle peers share a budget, or slow hosts would swamp each other with them."""
        peer = self._peer
        is_retry = self._attempt_count and peer.tunnels and not peer.up_tunnels
        return bool(is_retry) and not self._is_needed() and not self._context.redials.take(now)

    def _rekey_at(self) -> float:
        lease = self._peer.keys.current
        if lease is None or lease.session.sealed > REKEY_DATAGRAMS:
            return -math.inf
        patience = (1.0 if lease.initiated else RESPONDER_PATIENCE + REKEY_SPREAD) - self._haste
        return lease.made_at + self._context.settings.rekey_s * patience

    def _suspect_at(self) -> float:
        peer = self._peer
        if peer.up_tunnels or not peer.tunnels or peer.keys.current is None:
            return math.inf
        down_since = max(tunnel.liveness.down_since for tunnel in peer.tunnels)
        return max(down_since + SUSPICION_S, peer.keys.current.made_at + 1.0)

    def _try(self, relay: Route | None, now: float) -> bool:
        """Each way gets its own initiation, since the peer answers each one only once."""
        peer = self._peer
        is_routine = peer.up_tunnels and self._retry_s == FIRST_RETRY_S
        tunnels = peer.up_tunnels if is_routine else peer.tunnels
        for _ in range(min(len(tunnels), 1 if is_routine else WAYS_PER_ROUND)):
            self._turn += 1
            if message := self._initiate():
                self._context.outbox.send_control(tunnels[self._turn % len(tunnels)].path, message)
        if relay and (message := self._initiate()):
            self.send_cell(relay, wire.CLASS_HANDSHAKE, message, now)
        return bool(tunnels or relay)

    def _initiate(self) -> bytes | None:
        peer, index = self._peer, self._sessions.free_index()
        private_key, peer_key = self._context.settings.private_key, peer.settings.public_key
        self._attempt_count += 1
        try:
            initiator = Initiator(private_key, peer_key, index, peer.keys.boot, self._attempt_count)
        except ValueError:
            self._key_is_usable = False
            text = f"the public key of {peer.name} is not a usable key"
            self._context.outbox.log(logging.ERROR, text)
            return None
        self.abandon_attempts(keep=MAX_ATTEMPTS - 1)
        self._attempts.append(initiator)
        self._sessions.attempts[index] = peer, initiator
        return initiator.message
