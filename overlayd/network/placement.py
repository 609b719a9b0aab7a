"""Where more overlay nodes gain most.

The search adds nodes one at a time, then tries to move each, then goes through every choice if
there are few enough. Its effort is counted in work and not in time, so the answer repeats.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from overlayd.errors import InputError
from overlayd.network import limits
from overlayd.network.capacity import OverlayProgram
from overlayd.network.hosts import free_routers, with_hosts
from overlayd.network.paths import name_order
from overlayd.network.price_bounds import PriceBounds
from overlayd.network.scenario import Scenario

_GAIN = 1 + 1e-6  # Less than this is the solver's rounding.
_WORK = 600_000  # In about what one variable of a program costs.
_LEAST_PROGRAMS_PER_NODE = 3
_MOST_CHOICES = 20_000

_Choice = tuple[str, ...]


@dataclass(frozen=True)
class Placement:
    asked: int
    routers: _Choice
    """Fewer than were asked for, if more would gain nothing."""
    scale_before: float
    scales: tuple[float, ...]
    """The overlay's scale once each router, and those before it, has a host."""
    proven_best: bool


def place(scenario: Scenario, count: int, ideal_scale: float) -> Placement:
    _refuse_too_much(scenario, count)
    search = _Search(scenario, ideal_scale)
    size = min(count, len(search.candidates))
    search.grow(size)
    search.move_each()
    proven_best = search.try_all(size)
    routers = search.essential()
    scales = tuple(search.scale(routers[: end + 1]) for end in range(len(routers)))
    return Placement(count, routers, search.scale(()), scales, proven_best)


def _refuse_too_much(scenario: Scenario, count: int) -> None:
    if not 1 <= count <= limits.MAX_PLACED:
        raise InputError(f"--place must be from 1 to {limits.MAX_PLACED}, not {count}")
    if not free_routers(scenario):
        raise InputError("--place: no router is left without an overlay node")
    nodes = len(scenario.nodes)
    if nodes * max(nodes, len(scenario.demands)) > limits.MAX_NODES_FOR_PLACING**2:
        raise InputError(
            f"--place handles up to {limits.MAX_NODES_FOR_PLACING:,} nodes, and up to "
            f"{limits.MAX_NODES_FOR_PLACING**2:,} nodes times demands"
        )


class _Search:
    def __init__(self, scenario: Scenario, ideal_scale: float) -> None:
        self.candidates = sorted(free_routers(scenario), key=name_order)
        self._scenario = scenario
        self._ideal_scale = ideal_scale
        self._bounds = PriceBounds(scenario)
        self._scales: dict[frozenset[str], float] = {}
        self._work_left = float(_WORK)
        self._best: _Choice = ()

    def scale(self, routers: Sequence[str]) -> float:
        if (key := frozenset(routers)) not in self._scales:
            scenario = with_hosts(self._scenario, routers)
            program = OverlayProgram(scenario)
            self._scales[key], prices = program.maximise()
            self._bounds.learn(prices)
            routing = len(scenario.nodes) * len(scenario.overlay_nodes) / 2
            self._work_left -= 300 + program.size + routing + len(scenario.demands)
        return self._scales[key]

    def grow(self, size: int) -> None:
        while len(self._best) < size and not self._is_ideal():
            before = self._best
            others = [name for name in self.candidates if name not in before]
            self._improve(before, others, _LEAST_PROGRAMS_PER_NODE)
            if self._best == before:
                self._best = (*before, self._most_promising(before, others))

    def move_each(self) -> None:
        before: _Choice = ()
        while before != self._best and len(self._best) > 1 and not self._is_ideal():
            before = self._best
            for leaving in before:
                staying = tuple(name for name in self._best if name != leaving)
                self._improve(staying, [n for n in self.candidates if n not in self._best])

    def try_all(self, size: int) -> bool:
        """Whether no other choice can be better."""
        if self._is_ideal():
            return True
        if math.comb(len(self.candidates), size - 1) > _MOST_CHOICES:
            return False
        for numbers in combinations(range(len(self.candidates) - 1), size - 1):
            later = self.candidates[max(numbers, default=-1) + 1 :]
            if not self._improve(tuple(self.candidates[n] for n in numbers), later):
                return False
        return True

    def essential(self) -> _Choice:
        """The best choice, without the nodes that it does as well without."""
        kept, target = self._best, self.scale(self._best)
        for router in reversed(self._best):
            rest = tuple(name for name in kept if name != router)
            if self.scale(rest) * _GAIN >= target:
                kept = rest
        return kept

    def _is_ideal(self) -> bool:
        return self.scale(self._best) * _GAIN >= self._ideal_scale

    def _improve(self, base: _Choice, others: list[str], least_programs: int = 0) -> bool:
        """Try `base` with each of `others` that might beat the best. False if out of work."""
        untried = list(others)
        while untried and not self._is_ideal():
            if self._work_left <= 0 and least_programs <= 0:
                return False
            to_beat = self.scale(self._best) * _GAIN
            bounds = self._bounds_of(base, untried).min(axis=0)
            if bounds.max() <= to_beat:
                break
            choice = (*base, untried.pop(int(bounds.argmax())))
            least_programs -= 1
            if self.scale(choice) > to_beat:
                self._best = choice
        return True

    def _most_promising(self, base: _Choice, others: list[str]) -> str:
        """When no one node gains, the one that eases the most bottlenecks may with the next."""
        ceiling = 2 * self.scale(base)
        eased = np.minimum(self._bounds_of(base, others), ceiling).sum(axis=0)
        return others[int(eased.argmax())]

    def _bounds_of(self, base: _Choice, others: list[str]) -> np.ndarray:
        nodes = len(self._scenario.nodes)
        numbers = nodes * (len(self._scenario.demands) + len(base) * nodes)
        self._work_left -= (1 + len(self._bounds)) * (1 + numbers / 5000)
        bounds = self._bounds.bounds(base)[:, [self._bounds.index[name] for name in others]]
        # Rounded, so that ties go by name whatever order the sums were taken in.
        return np.round(bounds / self._ideal_scale, 9) * self._ideal_scale
