"""The centralized policy's decision for one frame. Only a controller imports this, for scipy."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

from overlayd.errors import OverlaydError

Tunnel = TypeVar("Tunnel", bound=Hashable)
Commodity = TypeVar("Commodity", bound=Hashable)
Link = TypeVar("Link", bound=Hashable)


def frame_rates(
    weights: Mapping[tuple[Tunnel, Commodity], float],
    links: Mapping[Tunnel, Sequence[Link]],
    capacities: Mapping[Link, float],
) -> dict[tuple[Tunnel, Commodity], float]:
    """The rates that maximise the weighted flow within every link's capacity.

    A weight is Q(i,k) - Q(j,k). A tunnel's links include its uplink, and their capacities are
    what background traffic leaves. Pairs that get no rate are left out.
    """
    # A tunnel's commodities all meet the same constraints, so only its best can be of use.
    best: dict[Tunnel, tuple[Tunnel, Commodity]] = {}
    for pair, weight in weights.items():
        if weight > (weights[best[pair[0]]] if pair[0] in best else 0):
            best[pair[0]] = pair
    if not best:
        return {}
    row_of: dict[Link, int] = {}
    rows: list[int] = []
    starts = [0]
    for tunnel in best:
        rows += (row_of.setdefault(link, len(row_of)) for link in links[tunnel])
        starts.append(len(rows))
    usage = csc_array((np.ones(len(rows)), np.array(rows, np.int32), np.array(starts, np.int32)))
    limits = np.array([max(capacities[link], 0.0) for link in row_of])
    gains = np.array([weights[pair] for pair in best.values()], dtype=float)
    # With no integer variable this is HiGHS's LP solver, at half of linprog's cost for a call.
    solution = milp(
        -gains / gains.max(),
        constraints=LinearConstraint(usage, ub=limits),
        bounds=Bounds(0, np.inf),
    )
    if not solution.success:
        raise OverlaydError(f"the frame's linear program was not solved: {solution.message}")
    negligible = 1e-9 * solution.x.max()
    return {
        pair: float(rate)
        for pair, rate in zip(best.values(), solution.x, strict=True)
        if rate > negligible
    }
