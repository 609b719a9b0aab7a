"""The paper's results figures, redrawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from overlayd.report.experiment import LOAD_CAPTION
from overlayd.report.plots import add_legend, colour, new_figure
from overlayd.report.run_plots import backlog_against_load
from overlayd.sim import price_report
from overlayd.sim.paper import experiments as paper
from overlayd.sim.paper.claims import CAPACITIES, RATE_OPTIMUM
from overlayd.sim.paper.delay_error import BURST_SLOTS
from overlayd.sim.paper.experiments import Findings


@dataclass(frozen=True)
class Plate:
    name: str  # Of its file.
    title: str
    figure: Figure
    caption: str


def draw(findings: Findings) -> Iterator[Plate]:
    yield Plate(
        "obp-backlog",
        "OBP on the counterexample",
        _growing_backlog(findings),
        "The total backlog at load 0.8. Bands span the seeds.",
    )
    for name in CAPACITIES:
        figure = backlog_against_load(findings.experiments[name].runs)
        yield Plate(name, f"Backlog against load: {name}", figure, LOAD_CAPTION)
    yield Plate(
        "delay-error",
        "The delay estimator's error",
        _delay_error(findings),
        f"A queue of rate 1 is fed at rate 2 for {BURST_SLOTS} slots.",
    )
    yield Plate(
        "rate-control",
        "Rate control",
        _rate_control(findings),
        "Mean throughput since the start. Bands span the seeds; dashes mark the optimum.",
    )
    for name, comparison in (("chain", findings.chain_prices), ("mesh", findings.mesh_prices)):
        figure = price_report.price_figure(comparison)
        yield Plate(f"{name}-prices", f"Prices and queues: {name}", figure, price_report.CAPTION)


def _band(
    axes: Axes, times: Sequence[float], seeds: Sequence[Sequence[float]], index: int, label: str
) -> None:
    least, most = np.min(seeds, axis=0), np.max(seeds, axis=0)
    axes.plot(times, np.mean(seeds, axis=0), color=colour(index), label=label)
    axes.fill_between(times, least, most, color=colour(index), alpha=0.2, linewidth=0)


def _growing_backlog(findings: Findings) -> Figure:
    figure, (axes,) = new_figure()
    for index, routing in enumerate((paper.ORACLE, paper.OBP)):
        runs = findings.runs("counterexample", routing, 0.8)
        backlogs = [run.series.backlog_packets for run in runs]
        _band(axes, runs[0].series.times, backlogs, index, runs[0].label)
    axes.set(xlabel="slots", ylabel="backlog (packets)")
    add_legend(figure)
    return figure


def _delay_error(findings: Findings) -> Figure:
    figure, panels = new_figure(len(findings.bursts), share_y=True)
    for axes, (estimator, trace) in zip(panels, findings.bursts.items(), strict=True):
        axes.plot(trace.queue, color=colour(0), label="queue")
        axes.plot(trace.estimate, color=colour(1), label="estimate")
        axes.set(title=estimator, xlabel="slots", ylabel="packets")
    add_legend(figure, below=True)
    return figure


def _rate_control(findings: Findings) -> Figure:
    figure, (axes,) = new_figure()
    experiment = findings.experiments["rate-control"]
    times = experiment.runs[0].series.times
    spans = np.diff(times, prepend=0)
    for index, (name, best) in enumerate(zip(experiment.commodities, RATE_OPTIMUM, strict=True)):
        means = [
            (np.cumsum(spans * run.series.throughput[index]) / times).tolist()
            for run in experiment.runs
        ]
        _band(axes, times, means, index, name)
        axes.axhline(best, color=colour(index), linestyle="--", linewidth=0.8)
    axes.set(xlabel="slots", ylabel="throughput (units)", ylim=(0, None), xscale="log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    add_legend(figure)
    return figure
