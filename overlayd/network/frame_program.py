"""The centralized policy: what a controller that knows the underlay decides for one frame."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_array

from overlayd.errors import OverlaydError
from overlayd.network.capacity import spare_capacities
from overlayd.network.paths import CommodityRules, Tunnel, tunnels
from overlayd.network.scenario import Hop, Scenario

_HOP_DISCOUNT = 1e-6  # Of two tunnels with equal weights, the shorter wins.


class FrameProgram:
    """Maximises the flow weighted by backlog differences, within every link's capacity."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        rules = CommodityRules(scenario)
        self._choices = {
            tunnel: commodities
            for tunnel in tunnels(scenario)
            if (commodities := [k for k in scenario.commodities if rules.allows(tunnel, k)])
        }
        row_of = {hop: row for row, hop in enumerate(scenario.capacities)}
        rows = [row_of[hop] for tunnel in self._choices for hop in tunnel.hops]
        columns = [column for column, tunnel in enumerate(self._choices) for _ in tunnel.hops]
        self._uses = csc_array(
            (np.ones(len(rows)), (rows, columns)), shape=(len(row_of), len(self._choices))
        )
        self._discounts = np.array([1 - _HOP_DISCOUNT * len(t.hops) for t in self._choices])
        self.set_capacities({})

    def set_capacities(self, capacities: Mapping[Hop, float]) -> None:
        """Follow events: hops that are left out have their initial capacity, and 0 is down."""
        spare = spare_capacities(self._scenario, capacities)
        bounds = [spare[hop] for hop in self._scenario.capacities]
        self._limits = LinearConstraint(self._uses, ub=bounds)

    def solve(self, backlogs: Mapping[tuple[str, str], float]) -> dict[tuple[Tunnel, str], float]:
        """Rates in units by (tunnel, commodity), given backlogs by (overlay node, commodity).

        Backlogs may be in any one measure, and those left out are zero. So are rates left out.
        """
        best = [
            max(
                (backlogs.get((tunnel.source, k), 0) - backlogs.get((tunnel.destination, k), 0), k)
                for k in commodities
            )
            for tunnel, commodities in self._choices.items()
        ]
        weights = np.array([weight for weight, _ in best], dtype=float)
        if not (weights > 0).any():
            return {}
        # With no integer variables this is a plain LP, and milp has less overhead than linprog.
        costs = np.where(weights > 0, -self._discounts * weights / weights.max(), 1.0)
        result = milp(costs, constraints=self._limits, options={"presolve": False})
        if not result.success:
            raise OverlaydError(f"the frame's program could not be solved: {result.message}")
        return {
            (tunnel, commodity): float(rate)
            for tunnel, (_, commodity), rate in zip(self._choices, best, result.x, strict=True)
            if rate > 1e-9
        }
