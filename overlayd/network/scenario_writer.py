"""Writes the scenario format, so that reading it back gives the same `Scenario`."""

import json
import re
import textwrap
from dataclasses import asdict

from overlayd.network.scenario import DEFAULT_BUFFER_S, Scenario
from overlayd.network.scenario_file import FORMAT_VERSION

_Entry = dict[str, object]


def scenario_toml(scenario: Scenario) -> str:
    """The notes come first, as comments."""
    lines = [
        f"# {line}"
        for note in scenario.notes
        for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in note), 96)
    ]
    lines += _pairs(
        {
            "version": FORMAT_VERSION,
            "name": scenario.name,
            "description": scenario.description or None,
            "unit": f"{scenario.unit_bits_per_s / 1e6:.15g}mbit",
            "geographic": scenario.geographic or None,
        }
    )
    for key, entries in _entries(scenario).items():
        if entries:
            lines += ["", f"{key} = [", *(f"  {_value(entry)}," for entry in entries), "]"]
    if comparison := _pairs({k: v or None for k, v in asdict(scenario.comparison).items()}):
        lines += ["", "[compare]", *comparison]
    return "\n".join(lines) + "\n"


def _entries(scenario: Scenario) -> dict[str, list[_Entry]]:
    """None stands for a default, which is left out."""
    return {
        "overlay": [
            {"name": n.name, "position": n.position, "relay": n.relay and None, "peers": n.peers}
            for n in map(scenario.node, scenario.overlay_nodes)
        ],
        "router": [{"name": n, "position": scenario.node(n).position} for n in scenario.routers],
        "link": [
            {
                "from": link.a,
                "to": link.b,
                "capacity": link.capacity,
                "reverse_capacity": link.reverse_capacity,
                "one_way": link.one_way or None,
                "delay": _duration(link.delay_s or None),
                "buffer": None if link.buffer_s == DEFAULT_BUFFER_S else _duration(link.buffer_s),
                "loss": _percentage(link.loss or None),
                "cost": None if link.cost == 1 else link.cost,
            }
            for link in scenario.links
        ],
        "route": [asdict(route) for route in scenario.routes],
        "demand": [
            {
                "from": demand.source,
                "to": demand.destination,
                "rate": demand.rate,
                "tunnels": demand.tunnels or None,
                "utility": demand.utility and asdict(demand.utility),
            }
            for demand in scenario.demands
        ],
        "background": [asdict(flow) for flow in scenario.background],
        "event": [
            {
                "at": f"{event.at_s:.15g}s",
                "link": (event.a, event.b),
                "capacity": event.capacity,
                "delay": _duration(event.delay_s),
                "loss": _percentage(event.loss),
                "up": event.up,
            }
            for event in scenario.events
        ],
    }


def _duration(seconds: float | None) -> str | None:
    return None if seconds is None else f"{seconds * 1000:.15g}ms"


def _percentage(fraction: float | None) -> str | None:
    return None if fraction is None else f"{fraction * 100:.15g}%"


def _pairs(entry: _Entry) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in entry.items() if value is not None]


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    # TOML writes text, whole numbers and booleans as JSON does, but allows fewer raw characters.
    written = json.dumps(value, ensure_ascii=False)
    return re.sub(
        r"[^ -~]", lambda c: c[0] if c[0].isprintable() else f"\\U{ord(c[0]):08x}", written
    )
