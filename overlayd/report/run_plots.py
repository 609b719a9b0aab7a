"""The plots of a set of runs."""

from collections.abc import Sequence
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from overlayd.report.plots import add_legend, colour, marker, new_figure
from overlayd.report.results import RunResult, grouped

MOST_PANELS = 12
MOST_COMMODITIES = 8


def backlog_over_time(runs: Sequence[RunResult], time_unit: str) -> Figure:
    """A panel for each load, a colour for each routing, a line for each seed."""
    labels = list(grouped(runs, lambda run: run.label))
    by_load = sorted(grouped(runs, lambda run: run.load).items())[-MOST_PANELS:]
    figure, panels = new_figure(len(by_load))
    for axes, (load, group) in zip(panels, by_load, strict=True):
        draw_backlog_over_time(axes, group, labels, time_unit)
        axes.set(title=f"load {load:g}", ylim=(0, None))
    add_legend(figure, below=len(panels) > 1)
    return figure


def draw_backlog_over_time(
    axes: Axes, runs: Sequence[RunResult], labels: Sequence[str], time_unit: str
) -> None:
    """A routing's place in `labels` gives its colour."""
    for run in runs:
        backlogs, tint = run.series.backlog_packets, colour(labels.index(run.label))
        axes.plot(run.series.times[: len(backlogs)], backlogs, color=tint, label=run.label)
    axes.set(xlabel=time_unit, ylabel="backlog (packets)")
    axes.locator_params(axis="x", nbins=5)


def backlog_against_load(runs: Sequence[RunResult]) -> Figure:
    figure, (axes,) = new_figure()
    draw_backlog_against_load(axes, runs)
    add_legend(figure)
    return figure


def draw_backlog_against_load(axes: Axes, runs: Sequence[RunResult]) -> None:
    """The mean over seeds in a band from least to most; hollow where any seed was unstable."""
    for index, (label, group) in enumerate(grouped(runs, lambda run: run.label).items()):
        points = dict(sorted(grouped(group, lambda run: run.load).items()))
        loads, tint, shape = list(points), colour(index), marker(index)
        backlogs = [[max(r.mean_backlog_packets, 0.1) for r in seeds] for seeds in points.values()]
        means = [fmean(values) for values in backlogs]
        axes.plot(loads, means, color=tint, marker=shape, markersize=5, label=label)
        least, most = [*map(min, backlogs)], [*map(max, backlogs)]
        axes.fill_between(loads, least, most, color=tint, alpha=0.2, linewidth=0)
        unstable = [i for i, load in enumerate(loads) if not all(r.stable for r in points[load])]
        axes.plot(
            [loads[i] for i in unstable],
            [means[i] for i in unstable],
            shape,
            color=tint,
            markerfacecolor="white",
            markersize=6,
        )
    axes.set(xlabel="load", ylabel="mean backlog (packets)", yscale="log")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    least_shown, most_shown = axes.get_ylim()
    narrow = most_shown < 10 * least_shown
    axes.yaxis.set_minor_formatter(StrMethodFormatter("{x:,.10g}") if narrow else NullFormatter())


def tunnel_use(runs: Sequence[RunResult], time_unit: str) -> Figure:
    """A tunnel is short if none between the same two nodes has fewer hops."""
    shown = _one_seed_each(runs)
    figure, panels = new_figure(len(shown), share_y=True)
    for axes, run in zip(panels, shown, strict=True):
        fewest: dict[tuple[str, str], int] = {}
        for tunnel in run.tunnels:
            ends = tunnel.path[0], tunnel.path[-1]
            fewest[ends] = min(fewest.get(ends, len(tunnel.path)), len(tunnel.path))
        short, long = ([0.0] * len(run.series.times) for _ in range(2))
        for tunnel in run.tunnels:
            total = short if len(tunnel.path) == fewest[tunnel.path[0], tunnel.path[-1]] else long
            for index, rate in enumerate(tunnel.rates[: len(total)]):
                total[index] += rate
        axes.plot(run.series.times, short, color=colour(0), label="short tunnels")
        axes.plot(run.series.times, long, color=colour(1), label="long tunnels")
        _label_panel(axes, run, time_unit, "rate sent (units)")
    add_legend(figure, below=len(panels) > 1)
    return figure


def throughput_over_time(
    runs: Sequence[RunResult], commodities: Sequence[str], time_unit: str
) -> Figure:
    shown = _one_seed_each(runs)
    figure, panels = new_figure(len(shown), share_y=True)
    for axes, run in zip(panels, shown, strict=True):
        for index, rates in enumerate(run.series.throughput[:MOST_COMMODITIES]):
            # The space keeps a name that starts with an underscore in the legend.
            axes.plot(run.series.times, rates, color=colour(index), label=f" {commodities[index]}")
        _label_panel(axes, run, time_unit, "throughput (units)")
    add_legend(figure, below=len(panels) > 1)
    return figure


def _one_seed_each(runs: Sequence[RunResult]) -> list[RunResult]:
    firsts = [seeds[0] for seeds in grouped(runs, lambda run: (run.label, run.load)).values()]
    return sorted(firsts, key=lambda run: run.load)[-MOST_PANELS:]


def _label_panel(axes: Axes, run: RunResult, time_unit: str, quantity: str) -> None:
    axes.set_title(f"{run.label} at {run.load:g}", fontsize=10)
    axes.set(xlabel=time_unit, ylabel=quantity)
    axes.axhline(0, color="#888888", linewidth=0.5)
    axes.locator_params(axis="x", nbins=4)
