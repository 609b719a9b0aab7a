"""The dual method's prices beside the queues that OORP really builds on the same network."""

from collections import deque
from itertools import pairwise
from pathlib import Path

import msgspec
from matplotlib.figure import Figure

from overlayd.network.scenario import Demand, Link, Node, Scenario
from overlayd.report.files import write_file
from overlayd.report.page import Page
from overlayd.report.plots import add_legend, colour, new_figure, svg
from overlayd.report.results import FORMAT_VERSION, TunnelUse
from overlayd.report.spreadsheet import write_csv
from overlayd.report.summary import print_table
from overlayd.sim.fluid import DualMethod
from overlayd.sim.settings import Settings
from overlayd.sim.simulation import Simulation

PLOTTED_SLOTS = 60
MOST_PANELS = 9
CAPTION = (
    f"The last {PLOTTED_SLOTS} slots, for the links with the highest prices. A queue here is "
    "what the link cannot send in the slot."
)


class LinkPrice(msgspec.Struct):
    link: tuple[str, str]
    mean_price: float
    mean_queue_packets: float
    last_prices: list[float]
    last_queues_packets: list[float]


class PriceComparison(msgspec.Struct, kw_only=True):
    """Means are over the second half of the slots."""

    version: int = FORMAT_VERSION
    scenario: str
    load: float
    infeasibility: float
    flows: list[TunnelUse]
    links: list[LinkPrice]


def chain(*capacities: float) -> Scenario:
    """Nodes 1, 2, ... in a row, with overlay nodes at the ends and all the traffic that fits."""
    names = [str(number + 1) for number in range(len(capacities) + 1)]
    return Scenario(
        "chain",
        tuple(Node(name, overlay=name in (names[0], names[-1])) for name in names),
        tuple(Link(a, b, c) for (a, b), c in zip(pairwise(names), capacities, strict=True)),
        (Demand(names[0], names[-1], min(capacities)),),
    )


def compare_prices(
    scenario: Scenario, load: float, slots: int, step_size: float = 1.0, seed: int = 1
) -> PriceComparison:
    simulation = Simulation(scenario, Settings("oorp", "oracle", load, seed, slots))
    dual = DualMethod(scenario, load, step_size, seed)
    links = [LinkPrice(hop, 0.0, 0.0, [], []) for hop in dual.link_prices]
    recent = [deque[tuple[float, float]](maxlen=PLOTTED_SLOTS) for _ in links]
    measured = slots - slots // 2
    for _ in range(slots // 2):
        simulation.step()
        dual.step()
    dual.start_average()
    for _ in range(measured):
        simulation.step()
        dual.step()
        for entry, history in zip(links, recent, strict=True):
            real = simulation.links[entry.link]
            price, queue = dual.link_prices[entry.link], max(real.held - real.capacity, 0)
            entry.mean_price += price / measured
            entry.mean_queue_packets += queue / measured
            history.append((price, queue))
    for entry, history in zip(links, recent, strict=True):
        entry.last_prices, entry.last_queues_packets = map(list, zip(*history, strict=True))
    return PriceComparison(
        scenario=scenario.name,
        load=load,
        infeasibility=dual.infeasibility(),
        flows=[TunnelUse(path=list(t.path), rate=rate) for t, rate in dual.mean_flows().items()],
        links=sorted(links, key=lambda entry: -entry.mean_price),
    )


def print_prices(comparison: PriceComparison, as_json: bool) -> None:
    if as_json:
        print(msgspec.json.encode(comparison).decode())
    else:
        print_table(*_price_table(comparison))
        print(_verdict(comparison))


def write_prices(directory: Path, comparison: PriceComparison) -> Path:
    write_file(directory / "results.json", msgspec.json.encode(comparison))
    write_csv(
        directory / "results.csv",
        ["from", "to", "mean_price", "mean_queue_packets"],
        ([*entry.link, entry.mean_price, entry.mean_queue_packets] for entry in comparison.links),
    )
    page = Page(f"{comparison.scenario} at load {comparison.load:g}: prices and queues")
    page.paragraph(_verdict(comparison))
    page.figure(svg(price_figure(comparison)), CAPTION)
    page.table(*_price_table(comparison))
    flows = ([" \u2192 ".join(flow.path), f"{flow.rate:.3f}"] for flow in comparison.flows)
    page.table(["tunnel", "mean flow"], flows)
    page.write(path := directory / "report.html")
    return path


def _verdict(comparison: PriceComparison) -> str:
    return f"The mean flows meet every constraint to within {comparison.infeasibility:.4f} units."


def _price_table(comparison: PriceComparison) -> tuple[list[str], list[list[str]]]:
    return ["link", "mean price", "mean queue"], [
        [" \u2192 ".join(entry.link), f"{entry.mean_price:.2f}", f"{entry.mean_queue_packets:.2f}"]
        for entry in comparison.links
    ]


def price_figure(comparison: PriceComparison) -> Figure:
    shown = comparison.links[:MOST_PANELS]
    figure, panels = new_figure(max(len(shown), 1), share_y=True)
    for axes, entry in zip(panels, shown, strict=False):
        axes.plot(entry.last_prices, color=colour(0), label="price in the dual method")
        axes.plot(entry.last_queues_packets, color=colour(1), label="real queue (packets)")
        axes.set(title="link " + " \u2192 ".join(entry.link), xlabel="slots")
    add_legend(figure, below=True)
    return figure
