"""Where to draw each node: on the file's coordinates where it has them."""

import math
from statistics import fmean

import networkx

from overlayd.network.scenario import Scenario

Point = tuple[float, float]

_MOST_NODES_FOR_DISTANCE_LAYOUT = 150
_MOST_NODES_FOR_SPRING_LAYOUT = 1000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def lay_out(
    scenario: Scenario, width: float, most_height: float, gap: float
) -> tuple[dict[str, Point], float]:
    """Points with y downward, in a box of this width, and the height that they need.

    Nodes that would cover each other are moved `gap` apart.
    """
    given = _given_points(scenario)
    points = given if len(set(given.values())) >= 2 else _computed_points(scenario)
    xs, ys = zip(*points.values(), strict=True)
    left, top, span_x, span_y = min(xs), max(ys), max(xs) - min(xs), max(ys) - min(ys)
    zoom = min(width / max(span_x, 1e-12), most_height / max(span_y, 1e-12))
    indent = (width - span_x * zoom) / 2
    points = {n: (indent + (x - left) * zoom, (top - y) * zoom) for n, (x, y) in points.items()}
    _place_the_rest(scenario, points, (0.0, span_y * zoom))
    return _spread(points, gap), span_y * zoom


def _given_points(scenario: Scenario) -> dict[str, Point]:
    points = {node.name: node.position for node in scenario.nodes if node.position}
    if not scenario.geographic or not points:
        return points
    # Cut the globe at the widest gap between nodes, so that a Pacific network stays whole.
    longitudes = sorted(x % 360 for x, _ in points.values())
    _, west = max(((x - longitudes[i - 1]) % 360, x) for i, x in enumerate(longitudes))
    narrowing = max(0.3, math.cos(math.radians(fmean(y for _, y in points.values()))))
    return {name: ((x % 360 - west) % 360 * narrowing, y) for name, (x, y) in points.items()}


def _computed_points(scenario: Scenario) -> dict[str, Point]:
    graph = networkx.Graph((link.a, link.b) for link in scenario.links)
    # The layouts fling separate parts far apart, so tie each to the first.
    first, *others = (min(part) for part in networkx.connected_components(graph))
    graph.add_edges_from((first, other) for other in others)
    if len(graph) <= _MOST_NODES_FOR_DISTANCE_LAYOUT:
        points = networkx.kamada_kawai_layout(graph)
    elif len(graph) <= _MOST_NODES_FOR_SPRING_LAYOUT:
        points = networkx.spring_layout(graph, seed=0)
    else:
        points = networkx.bfs_layout(graph, first)
    return {name: (1.4 * float(x), float(y)) for name, (x, y) in points.items()}


def _place_the_rest(scenario: Scenario, points: dict[str, Point], corner: Point) -> None:
    """Each goes amid its placed neighbours. What is joined to none of them goes in a corner."""
    waiting = [node.name for node in scenario.nodes if node.name not in points]
    while waiting:
        placed = {}
        for name in waiting:
            if near := [points[other] for other in scenario.neighbours(name) if other in points]:
                placed[name] = (fmean(x for x, _ in near), fmean(y for _, y in near))
        points.update(placed or dict.fromkeys(waiting, corner))
        waiting = [name for name in waiting if name not in points]


def _spread(points: dict[str, Point], gap: float) -> dict[str, Point]:
    """Nodes on one spot are wound out along a spiral."""
    crowds: dict[tuple[int, int], int] = {}
    spread = {}
    for name, (x, y) in points.items():
        spot = (round(x / 4), round(y / 4))
        turn = crowds[spot] = crowds.get(spot, -1) + 1
        radius = min(gap * math.sqrt(turn), 2.5 * gap)
        angle = turn * _GOLDEN_ANGLE
        spread[name] = (x + radius * math.cos(angle), y - radius * math.sin(angle))
    return spread
