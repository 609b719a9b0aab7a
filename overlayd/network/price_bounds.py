"""Upper bounds on what new overlay nodes can gain, which spare the search most of its programs.

Give the links any prices. All traffic together cannot pay more than the links' capacity is worth,
and each demand pays at least for its cheapest way through the overlay. So the scale is at most
that worth over the demands' least bill. The prices of one solved program make this bound tight
for every choice of nodes that leaves its bottleneck in place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from overlayd.network.capacity import spare_capacities
from overlayd.network.paths import Underlay
from overlayd.network.scenario import Hop, Scenario

_MOST_STORED_NUMBERS = 30_000_000
_MOST_PRICE_LISTS = 200

_Array = NDArray[np.float64]


@dataclass(frozen=True)
class _PriceList:
    worth: float
    plain: _Array
    """By demand: the price of the underlay's own path."""
    cheapest: _Array
    """By start and end: the least price through the relays that exist already."""


class PriceBounds:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._spare = spare_capacities(scenario)
        self.index = {node.name: number for number, node in enumerate(scenario.nodes)}
        self._all = np.arange(len(self.index))
        self._sources = np.array([self.index[demand.source] for demand in scenario.demands])
        self._ends = np.array([self.index[demand.destination] for demand in scenario.demands])
        self._rates = np.array([demand.rate for demand in scenario.demands])
        self._from_overlay = np.array([scenario.node(d.source).overlay for d in scenario.demands])
        underlay = Underlay(scenario)
        # By start and end. A node with no route points at itself, over a hop of infinite price.
        self._next_hops = np.repeat(self._all[:, None], len(self._all), axis=1)
        for end, column in self.index.items():
            for router, next_hop in underlay.next_hops(end).items():
                self._next_hops[self.index[router], column] = self.index[next_hop]
        self._lists: dict[frozenset[tuple[Hop, float]], _PriceList] = {}

    def __len__(self) -> int:
        return len(self._lists)

    def learn(self, prices: Mapping[Hop, float]) -> None:
        known = {hop: round(p, 12) for hop, p in prices.items() if hop in self._spare and p > 1e-9}
        if not known or (key := frozenset(known.items())) in self._lists:
            return
        if len(self) >= min(_MOST_PRICE_LISTS, _MOST_STORED_NUMBERS // self._next_hops.size):
            del self._lists[next(iter(self._lists))]
        direct = self._direct_prices(known)
        relays = [n for n in self._scenario.overlay_nodes if self._scenario.node(n).relay]
        self._lists[key] = _PriceList(
            worth=sum(price * self._spare[hop] for hop, price in known.items()),
            plain=direct[self._sources, self._ends],
            cheapest=_through(direct, [self.index[name] for name in relays]),
        )

    def bounds(self, placed: Sequence[str]) -> _Array:
        """By price list and node: the most that the scale can be with a host there, too."""
        added = [self.index[name] for name in placed]
        has_choice = self._from_overlay | np.isin(self._sources, added)
        has_choice = has_choice[:, None] | (self._sources[:, None] == self._all)
        rows = [np.full(len(self._all), np.inf)]
        for prices in self._lists.values():
            cheapest = _through(prices.cheapest, added)
            through_node = cheapest[self._sources, :] + cheapest[:, self._ends].T
            best = np.minimum(through_node, cheapest[self._sources, self._ends][:, None])
            bills = self._rates @ np.where(has_choice, best, prices.plain[:, None])
            rows.append(np.divide(prices.worth, bills, out=rows[0].copy(), where=bills > 0))
        return np.array(rows)

    def _direct_prices(self, prices: Mapping[Hop, float]) -> _Array:
        """By start and end: the price of the cheapest tunnel."""
        of_hop = np.full(self._next_hops.shape, np.inf)
        for a, b in self._spare:
            of_hop[self.index[a], self.index[b]] = prices.get((a, b), 0.0)
        reached = self._next_hops
        total = of_hop[self._all[:, None], reached]
        np.fill_diagonal(total, 0.0)
        # Each round doubles the number of hops that have been summed.
        for _ in range(len(self._all).bit_length()):
            total = total + total[reached, self._all]
            reached = reached[reached, self._all]
        from_routers = total.copy()
        for host in map(self.index.__getitem__, self._scenario.overlay_nodes):
            uplinks = np.flatnonzero(np.isfinite(of_hop[host]))
            ways = of_hop[host, uplinks, None] + from_routers[uplinks]
            total[host] = np.minimum(total[host], ways.min(axis=0, initial=np.inf))
        return total


def _through(prices: _Array, relays: Sequence[int]) -> _Array:
    """Floyd and Warshall's algorithm, with only the relays as stops."""
    for relay in relays:
        prices = np.minimum(prices, prices[:, relay, None] + prices[relay])
    return prices
