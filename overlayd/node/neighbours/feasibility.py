"""Which offers cannot lead back to us: the feasibility condition of Babel (RFC 8966, 3.5.1).

A node remembers the best distance that it has advertised: a sequence number, and the fewest hops
under it. An offer is feasible if it is strictly better, so it cannot have been derived from ours.
A node that is left with only infeasible offers asks for a newer number.

Two things differ from Babel. The wish for a number travels with the routes, which are sent
reliably, and not as a request. And any node with a direct tunnel may grant it, since one hop
cannot be a loop; so the destination takes no part, and may be of the first release.
"""

import math

from overlayd.node.neighbours.offers import Offer
from overlayd.protocol.control import LARGEST_NUMBER, UNREACHABLE

#: With no route for this long, our old advert has gone from the network and binds us no more.
#: So not even a liar who has used up the numbers can leave us without a route for good.
FORGET_S = 3.0


class Feasibility:
    """For one destination."""

    def __init__(self) -> None:
        self.sequence = 0
        self.hops = UNREACHABLE
        self.wanted_sequence = 0
        self.forget_at = math.inf

    def is_feasible(self, offer: Offer) -> bool:
        if offer.sequence is None or self.hops == UNREACHABLE:
            return True
        return (-offer.sequence, offer.hops) < (-self.sequence, self.hops)

    def hear(self, wanted_sequence: int) -> bool:
        """True if that is news, to be granted or passed on."""
        is_news = wanted_sequence > self.wanted_sequence
        self.wanted_sequence = max(self.wanted_sequence, wanted_sequence)
        return is_news

    def on_route(self, hops: int, sequence: int | None) -> None:
        """We advertise a route: by a feasible offer, or with no `sequence` under our own number."""
        sequence = self.wanted_sequence if sequence is None else sequence
        if sequence != self.sequence or hops < self.hops:
            self.sequence, self.hops = sequence, hops
        self.hear(sequence)
        self.forget_at = math.inf

    def on_no_route(self, is_starved: bool, now: float) -> None:
        """`is_starved`: there are offers, but none is feasible."""
        if is_starved:
            self.hear(min(self.sequence + 1, LARGEST_NUMBER))
        if now >= self.forget_at:
            self.hops, self.forget_at = UNREACHABLE, math.inf
        elif self.hops != UNREACHABLE:
            self.forget_at = min(self.forget_at, now + FORGET_S)
