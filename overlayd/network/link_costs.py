"""Routers' link metrics for a network whose file gives none."""

import math
from dataclasses import replace

from overlayd.errors import InputError
from overlayd.network.names import counted
from overlayd.network.scenario import Link, Scenario

FEWEST_HOPS_NOTE = "There are no routing metrics, so routers take the fewest hops."

_EARTH_RADIUS_KM = 6371.0
_LEAST_COST, _MOST_COST = 1e-3, 1e9


def with_metric(scenario: Scenario, metric: str | None) -> Scenario:
    """`metric` is hops, capacity or distance. None keeps the file's."""
    if metric is None:
        return scenario
    metric = metric.strip().lower()
    if metric == "hops":
        costs, meaning = [1.0] * len(scenario.links), "the fewest hops"
    elif metric == "capacity":
        widest = max(link.capacity for link in scenario.links)
        costs = [widest / link.capacity for link in scenario.links]
        meaning = "the least sum of inverse capacities, as in OSPF"
    elif metric == "distance":
        costs, meaning = _distances(scenario)
    else:
        raise InputError(f"unknown metric {metric[:40]!r}; choose hops, capacity or distance")
    links = tuple(
        replace(link, cost=float(f"{min(max(cost, _LEAST_COST), _MOST_COST):.6g}"))
        for link, cost in zip(scenario.links, costs, strict=True)
    )
    notes = tuple(note for note in scenario.notes if note != FEWEST_HOPS_NOTE)
    return replace(scenario, links=links, notes=(*notes, f"Routers take {meaning}."))


def _distances(scenario: Scenario) -> tuple[list[float], str]:
    lengths = [_length(scenario, link) for link in scenario.links]
    if not (known := sorted(length for length in lengths if length is not None)):
        raise InputError("--metric distance needs coordinates, and this network has none")
    meaning = "the shortest distance"
    if missing := len(lengths) - len(known):
        meaning += f", with the median length for {counted(missing, 'link')} without coordinates"
    median = known[len(known) // 2]
    return [median if length is None else length for length in lengths], meaning


def _length(scenario: Scenario, link: Link) -> float | None:
    a, b = scenario.node(link.a).position, scenario.node(link.b).position
    if a is None or b is None:
        return None
    if not scenario.geographic:
        return math.dist(a, b)
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.dist(_on_sphere(a), _on_sphere(b)) / 2))


def _on_sphere(position: tuple[float, float]) -> tuple[float, float, float]:
    longitude, latitude = map(math.radians, position)
    across = math.cos(latitude)
    return across * math.cos(longitude), across * math.sin(longitude), math.sin(latitude)
