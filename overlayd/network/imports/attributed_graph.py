"""What the attributes of a graph's nodes and edges mean, the same in GraphML and in GML."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from overlayd.errors import InputError
from overlayd.network.imports.draft import Draft, DraftLink, DraftNode
from overlayd.network.imports.speeds import speed_in_label
from overlayd.network.link_entry import parse_delay
from overlayd.network.names import counted, listed
from overlayd.network.scenario_file import parse_cost
from overlayd.units import format_rate

_CAPACITY_KEYS = ("capacity", "bandwidth", "bw", "speed")
_DELAY_KEYS = ("delay", "latency")
_VAGUE_KEYS = ("weight", "cost")  # A metric in some files; a length, a price or a width in others.
_LABEL_KEYS = ("linklabel", "linktype", "linknote", "label")
_POSITION_KEYS = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))


@dataclass(frozen=True)
class Item:
    """A node or an edge."""

    line: int
    ends: tuple[str, ...]
    """A node's id, or an edge's source and target."""
    attributes: Mapping[str, str]
    """With names in lower case."""
    directed: bool = False


def draft_of_graph(nodes: list[Item], edges: list[Item]) -> Draft:
    draft = Draft()
    axes = next((k for k in _POSITION_KEYS if any(_position(n, k) for n in nodes)), ("x", "y"))
    draft.geographic = axes != ("x", "y")
    for node in nodes:
        label = node.attributes.get("label") or node.attributes.get("name", "")
        if _is_junction(node) and label.strip() in ("", "None"):  # The Zoo writes both.
            label = "junction"
        draft.nodes.append(
            DraftNode(f"line {node.line}", node.ends[0], label, _position(node, axes))
        )
    if junctions := sum(map(_is_junction, nodes)):
        draft.notes.append(f"Kept {counted(junctions, 'hyperedge junction')} as routers.")
    labels_read: Counter[str] = Counter()
    for edge in edges:
        link = DraftLink(f"line {edge.line}", edge.ends[0], edge.ends[1], directed=edge.directed)
        try:
            _read_speed(edge.attributes, link, labels_read)
            _read_delay(edge.attributes, link)
            _read_metric(edge.attributes, link)
        except InputError as error:
            raise InputError(f"{link.place}: {error}") from None
        draft.links.append(link)
    draft.notes += note_on_labels(labels_read)
    if any(_number(_first(edge.attributes, _DELAY_KEYS)) for edge in edges):
        draft.notes.append("Delays without a unit were read as milliseconds.")
    draft.notes += (
        f"The edges' {key!r} is not used; name it 'metric' if routers minimise it."
        for key in _VAGUE_KEYS
        if any(key in edge.attributes for edge in edges)
    )
    return draft


def read_label(label: str, labels_read: Counter[str]) -> float | None:
    if speed := speed_in_label(label):
        labels_read[f"{label.strip()[:40]!r} as {format_rate(speed)}"] += 1
    return speed


def note_on_labels(labels_read: Counter[str]) -> Iterable[str]:
    if labels_read:
        yield (
            f"Read the speed of {counted(labels_read.total(), 'link')} from text: "
            f"{listed(sorted(labels_read), 6)}."
        )


def _read_speed(attributes: Mapping[str, str], link: DraftLink, labels_read: Counter[str]) -> None:
    if raw := attributes.get("linkspeedraw", "").strip():
        if (speed := _number(raw)) is None:
            raise InputError(f"LinkSpeedRaw is {raw[:40]!r}, which is not a number")
        if speed:
            link.bits_per_s = speed
            return
    stated = _first(attributes, _CAPACITY_KEYS)
    if (bare := _number(stated)) is not None:
        link.bare_capacity = bare
        return
    in_parts = attributes.get("linkspeed", "") + attributes.get("linkspeedunits", "")
    for text in (stated, in_parts, *(attributes.get(key, "") for key in _LABEL_KEYS)):
        if speed := read_label(text, labels_read):
            link.bits_per_s = speed
            return


def _read_delay(attributes: Mapping[str, str], link: DraftLink) -> None:
    if delay := _first(attributes, _DELAY_KEYS):
        try:
            link.delay_s = parse_delay(delay if _number(delay) is None else f"{delay}ms")
        except InputError as error:
            raise InputError(f"delay: {error}") from None


def _read_metric(attributes: Mapping[str, str], link: DraftLink) -> None:
    if metric := _first(attributes, ("metric",)):
        try:
            link.cost = parse_cost(_number(metric))
        except InputError as error:
            raise InputError(f"metric: {error}") from None


def _is_junction(node: Item) -> bool:
    return _number(node.attributes.get("hyperedge")) == 1


def _first(attributes: Mapping[str, str], keys: tuple[str, ...]) -> str:
    return next((attributes[key].strip() for key in keys if key in attributes), "")


def _position(node: Item, axes: tuple[str, str]) -> tuple[float, float] | None:
    x, y = (_number(node.attributes.get(axis)) for axis in axes)
    return None if x is None or y is None else (x, y)


def _number(text: str | None) -> float | None:
    try:
        number = float(re.sub(r"^(-?\d+),(\d{1,2}|\d{4,})$", r"\1.\2", text or ""))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
