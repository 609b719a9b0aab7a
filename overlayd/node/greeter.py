"""Takes handshake messages, doing the cheap checks before the costly ones."""

from collections.abc import Hashable

from overlayd.congestion.token_bucket import TokenBucket
from overlayd.node.context import Context
from overlayd.node.dialler import Dialler
from overlayd.node.directory import Directory
from overlayd.node.peer import Peer
from overlayd.node.session.keyring import Lease
from overlayd.node.sessions import Sessions
from overlayd.node.wiring import Path
from overlayd.protocol import handshake, wire

HANDSHAKES_PER_S = 200
HANDSHAKE_BURST = 1000
# One address may be a NAT with many peers behind it, but must not use up the whole budget.
SOURCE_HANDSHAKES_PER_S = 40
SOURCE_BURST = 120
ROUND_S = 0.9
MAX_SOURCES = 4096
REMEMBERED_INITIATIONS = 8192


class Greeter:
    def __init__(
        self,
        context: Context,
        directory: Directory,
        sessions: Sessions,
        diallers: dict[Peer, Dialler],
    ) -> None:
        self.public_key = handshake.public_key(context.settings.private_key)
        self._context = context
        self._directory = directory
        self._sessions = sessions
        self._diallers = diallers
        self._budget = TokenBucket(HANDSHAKES_PER_S, HANDSHAKE_BURST)
        self._source_budgets: dict[Hashable, TokenBucket] = {}
        self._seen: dict[bytes, None] = {}

    def take(self, message: bytes, source: Path | Peer, now: float) -> None:
        """`source` is the path that the message came by, or the relay that brought it."""
        is_initiation = message[:1] == bytes([wire.INITIATION])
        size = handshake.INITIATION_BYTES if is_initiation else handshake.RESPONSE_BYTES
        if len(message) != size or message[0] not in (wire.INITIATION, wire.RESPONSE):
            self._context.drops.drop("malformed")
        elif not handshake.is_addressed_to(message, self.public_key):
            self._context.drops.drop("bad_authentication")
        elif refusal := (self._answer if is_initiation else self._finish)(message, source, now):
            self._context.drops.drop(refusal)

    def _answer(self, message: bytes, source: Path | Peer, now: float) -> str | None:
        mac = message[-handshake.MAC_BYTES :]
        if mac in self._seen:
            return "replay"
        if not self._affords(source, now):
            return "handshake_rate"
        if len(self._seen) >= REMEMBERED_INITIATIONS:
            self._seen.clear()  # Only a short cut: the attempt's number is the real guard.
        self._seen[mac] = None
        responder = handshake.Responder.read(self._context.settings.private_key, message)
        if responder is None:
            return "bad_authentication"
        peer = self._directory.peers.get(responder.peer_key)
        if peer is None:
            return "unknown_peer"
        if not peer.keys.accept_attempt(responder.boot, responder.attempt):
            return "replay"
        response, session = responder.answer(self._sessions.free_index(), peer.keys.boot)
        self._sessions.add(peer, Lease(session, now, initiated=False, confirmed=False))
        if isinstance(source, Path):
            self._context.outbox.send_control(source, response)
        elif route := self._diallers[peer].relay_route(now):
            self._diallers[peer].send_cell(route, wire.CLASS_HANDSHAKE, response, now)
        return None

    def _finish(self, message: bytes, source: Path | Peer, now: float) -> str | None:
        _, index = handshake.RESPONSE_HEADER.unpack_from(message)
        if index not in self._sessions.attempts:
            return "unknown_session"
        peer, initiator = self._sessions.attempts.pop(index)
        session = initiator.finish(message)
        if session is None:
            return "bad_authentication"
        lease = peer.keys.current
        round_began = now - min(ROUND_S, self._context.settings.rekey_s / 2)
        is_same_boot = peer.keys.remote_boot == session.remote_boot
        if lease and lease.initiated and lease.made_at > round_began and is_same_boot:
            return None  # Another way has just answered the same round.
        lease = Lease(session, now, initiated=True, confirmed=False)
        self._sessions.add(peer, lease)
        self._sessions.confirm(peer, lease, now)
        dialler = self._diallers[peer]
        dialler.hurry(now)
        # The peer cannot use the session until it has seen us do so.
        if not isinstance(source, Path) and (route := dialler.relay_route(now)):
            keepalive = wire.message(wire.KEEPALIVE, 0, 0, 0, 0)
            dialler.send_cell(route, 0, peer.keys.seal_cells(keepalive, [b""])[0], now)
        return None

    def _affords(self, source: Path | Peer, now: float) -> bool:
        key = source.host if isinstance(source, Path) else source.label
        budget = self._source_budgets.get(key)
        if budget is None:
            if len(self._source_budgets) >= MAX_SOURCES:
                self._source_budgets.clear()
            budget = self._source_budgets[key] = TokenBucket(SOURCE_HANDSHAKES_PER_S, SOURCE_BURST)
        return budget.take(now) and self._budget.take(now)
