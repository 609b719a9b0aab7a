"""One direction of a link: losses, a policer, a FIFO, a service process, and then a delay."""

import math
import random
from bisect import bisect_right
from collections import Counter, deque
from enum import StrEnum

from overlayd.network.conditions import DELAY_TRACE_STEP_S, TRACE_PACKET_BYTES, Conditions

DEFAULT_BUFFER_BYTES = 4_000_000
POLICER_BUCKET_S = 0.1
CODEL_TARGET_S = 0.005  # Both are RFC 8289's.
CODEL_INTERVAL_S = 0.1
STEADY = Conditions()


class Drop(StrEnum):
    DOWN = "down"
    TOO_BIG = "too_big"
    LOSS = "loss"
    POLICER = "policer"
    OVERFLOW = "overflow"
    CODEL = "codel"


class LinkModel:
    """Tells each packet's fate as it arrives, which a FIFO allows: later ones cannot change it.

    The model reads no clock, and `now` must never go back. Sizes, `mtu` included, are whatever
    the caller wants the link to charge for. `rate` is in bytes per second. The queue holds at
    most `buffer_bytes`, and refuses a packet that would wait over `buffer_s` for its turn.
    The attributes named like the arguments may change at any time, except `conditions`; a change
    applies to the packets that arrive after it.
    """

    def __init__(
        self,
        rate: float = math.inf,
        delay_s: float = 0.0,
        *,
        buffer_bytes: float = DEFAULT_BUFFER_BYTES,
        buffer_s: float = math.inf,
        loss: float = 0.0,
        mtu: float = math.inf,
        up: bool = True,
        conditions: Conditions = STEADY,
        seed: int = 0,
    ) -> None:
        if conditions.capacity_trace_ms and conditions.capacity_trace_ms[-1] <= 0:
            raise ValueError("a capacity trace must last at least a millisecond")
        self.rate, self.delay_s, self.loss, self.mtu, self.up = rate, delay_s, loss, mtu, up
        self.buffer_bytes, self.buffer_s = buffer_bytes, buffer_s
        self.conditions = conditions
        self.drops: Counter[Drop] = Counter()
        self.carried_packets = 0
        self.carried_bytes = 0
        self._random = random.Random(seed).random
        self._waiting: deque[tuple[float, int]] = deque()  # When each is served, and its size.
        self._waiting_bytes = 0
        self._served_at = -math.inf  # When the newest packet leaves the queue.
        self._out_at = -math.inf  # When it leaves the link.
        self._origin = 0.0
        self._next_chance = 0
        self._credit_bytes = 0.0  # What is left of the latest chance or grant.
        self._losing = False
        self._tokens_bytes = 0.0
        self._tokens_at = -math.inf
        self._codel_drop_at: float | None = None
        self._codel_count = 0

    def start_traces(self, now: float, offset_s: float = 0.0) -> None:
        """Play the traces from `offset_s` into them. Without this they begin at time zero."""
        self._origin = now - offset_s
        if self.conditions.capacity_trace_ms:
            self._next_chance = self._chances_until(max(now, self._served_at))

    def queue_s(self, now: float) -> float:
        """How long it will take to serve what is waiting."""
        return max(self._served_at - now, 0.0)

    def queue_bytes(self, now: float) -> int:
        waiting = self._waiting
        while waiting and waiting[0][0] <= now:
            self._waiting_bytes -= waiting.popleft()[1]
        return self._waiting_bytes

    def queue_packets(self, now: float) -> int:
        self.queue_bytes(now)
        return len(self._waiting)

    def capacity_bytes(self, since: float, until: float) -> float:
        """What the queue could serve in a period, if it never ran empty."""
        if self.conditions.capacity_trace_ms:
            return (self._chances_until(until) - self._chances_until(since)) * TRACE_PACKET_BYTES
        return self.rate * (until - since) if until > since else 0.0

    def cross(self, now: float, size_bytes: int) -> float | None:
        """When a packet that arrives now comes out at the far end, or None if it is dropped."""
        conditions = self.conditions
        if cause := self._refusal(now, size_bytes):
            self.drops[cause] += 1
            return None
        if conditions.slot_s:
            served_at = self._serve_in_slots(now, size_bytes)
        elif conditions.capacity_trace_ms:
            served_at = self._serve_by_trace(now, size_bytes)
        else:
            served_at = (self._served_at if self._served_at > now else now) + size_bytes / self.rate
        self._served_at = served_at
        if served_at > now:
            self._waiting.append((served_at, size_bytes))
            self._waiting_bytes += size_bytes
        self.carried_packets += 1
        self.carried_bytes += size_bytes

        out_at = served_at + self._delay_at(served_at)
        # A packet that is already held up behind another draws no delay of its own. Otherwise
        # the delay of a busy link would be the largest of many draws, and far above the mean.
        if (jitter_s := conditions.jitter_s) and out_at > self._out_at - jitter_s / 4:
            out_at -= jitter_s * math.log(1 - self._random())
        if out_at > self._out_at:
            self._out_at = out_at
        return self._out_at

    def overtake(self, now: float) -> float | None:
        """As `cross`, for a probe that goes ahead of the queue and is too small to count."""
        if not self.up or (self.loss and self._is_lost()):
            self.drops[Drop.LOSS if self.up else Drop.DOWN] += 1
            return None
        return now + self._delay_at(now)

    def _delay_at(self, when: float) -> float:
        if delays_s := self.conditions.delay_trace_s:
            return delays_s[int((when - self._origin) / DELAY_TRACE_STEP_S) % len(delays_s)]
        return self.delay_s

    def _refusal(self, now: float, size_bytes: int) -> Drop | None:
        conditions = self.conditions
        if not self.up or (self.rate <= 0 and not conditions.capacity_trace_ms):
            return Drop.DOWN
        if size_bytes > self.mtu:
            return Drop.TOO_BIG
        if self.loss and self._is_lost():
            return Drop.LOSS
        policer = conditions.policer_bits_per_s
        if policer is not None and not self._conforms(now, size_bytes, policer / 8):
            return Drop.POLICER
        ahead_bytes = self.queue_bytes(now)
        if ahead_bytes + size_bytes > self.buffer_bytes or self._served_at - now > self.buffer_s:
            return Drop.OVERFLOW
        if conditions.codel and self._codel_drops(now, ahead_bytes):
            return Drop.CODEL
        return None

    def _is_lost(self) -> bool:
        """Gilbert's two states, with the chances that give both the loss rate and the burst."""
        if self.loss >= 1:
            return True
        stay = max(1 - 1 / self.conditions.loss_burst_packets, self.loss)
        chance = stay if self._losing else self.loss * (1 - stay) / (1 - self.loss)
        self._losing = self._random() < chance
        return self._losing

    def _conforms(self, now: float, size_bytes: int, rate: float) -> bool:
        # The bucket holds at least one packet, or a slow policer would pass nothing.
        bucket_bytes = max(rate * POLICER_BUCKET_S, size_bytes, TRACE_PACKET_BYTES)
        earned_bytes = (now - self._tokens_at) * rate if rate else 0.0
        self._tokens_bytes = min(self._tokens_bytes + earned_bytes, bucket_bytes)
        self._tokens_at = now
        if self._tokens_bytes < size_bytes:
            return False
        self._tokens_bytes -= size_bytes
        return True

    def _codel_drops(self, now: float, ahead_bytes: int) -> bool:
        """Decide as CoDel will when this packet reaches the head of the queue."""
        at_head = max(self._served_at, now)
        # CoDel spares a queue of one packet. Those behind are still unknown, so count those ahead.
        if at_head - now < CODEL_TARGET_S or ahead_bytes <= TRACE_PACKET_BYTES:
            self._codel_drop_at = None
        elif self._codel_drop_at is None:
            self._codel_drop_at = at_head + CODEL_INTERVAL_S
            self._codel_count = max(self._codel_count - 2, 0)
        elif at_head >= self._codel_drop_at:
            self._codel_count += 1
            self._codel_drop_at = at_head + CODEL_INTERVAL_S / math.sqrt(self._codel_count)
            return True
        return False

    def _chances_until(self, when: float) -> int:
        trace_ms = self.conditions.capacity_trace_ms
        laps, within_ms = divmod((when - self._origin) * 1000, trace_ms[-1])
        return int(laps) * len(trace_ms) + bisect_right(trace_ms, within_ms)

    def _serve_by_trace(self, now: float, size_bytes: int) -> float:
        trace_ms, served_at = self.conditions.capacity_trace_ms, self._served_at
        if served_at < now:  # The chances that found the queue empty are gone.
            self._next_chance, self._credit_bytes = self._chances_until(now), 0.0
        while self._credit_bytes < size_bytes:
            laps, line = divmod(self._next_chance, len(trace_ms))
            served_at = self._origin + (laps * trace_ms[-1] + trace_ms[line]) / 1000
            self._next_chance += 1
            self._credit_bytes += TRACE_PACKET_BYTES
        self._credit_bytes -= size_bytes
        return max(served_at, now)

    def _serve_in_slots(self, now: float, size_bytes: int) -> float:
        """Each grant carries what the link could have carried since the grant before it."""
        slot_s, grant_at = self.conditions.slot_s, self._served_at
        if now - grant_at > 4 * slot_s:
            # Skip the idle grants. Seen from a random instant, the next is 2/3 of a slot away.
            grant_at = now + self._random() * slot_s * 4 / 3
            self._credit_bytes = self.capacity_bytes(now, grant_at)
        while grant_at < now or self._credit_bytes < size_bytes:
            if grant_at < now:  # That grant left the queue empty, so its remainder is gone.
                self._credit_bytes = 0.0
            previous, grant_at = grant_at, grant_at + self._random() * 2 * slot_s
            self._credit_bytes += self.capacity_bytes(previous, grant_at)
        self._credit_bytes -= size_bytes
        return grant_at
