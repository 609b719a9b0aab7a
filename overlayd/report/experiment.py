"""Writes an experiment's results as JSON, CSV and one HTML page."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from overlayd.report import run_plots, summary
from overlayd.report.files import prepare_directory, write_file
from overlayd.report.page import Cell, Page
from overlayd.report.plots import svg
from overlayd.report.results import Experiment

LOAD_CAPTION = (
    "Mean backlog after the warm-up. Bands span the seeds. A hollow marker is a load at which "
    "a run was unstable, so its height depends on the length of the run."
)


Table = tuple[Sequence[str], Sequence[Sequence[Cell]]]  # The header and the rows.


def write_experiment(
    directory: Path,
    experiment: Experiment,
    topology_svg: str = "",
    more_tables: Sequence[Table] = (),
) -> Path:
    """Write results.json, results.csv, backlog.csv and report.html; return the page's path."""
    prepare_directory(directory)
    write_file(directory / "results.json", experiment.to_json())
    summary.write_run_csv(directory / "results.csv", experiment)
    summary.write_series_csv(directory / "backlog.csv", experiment.runs, experiment.time_unit)
    experiment_page(experiment, topology_svg, more_tables).write(path := directory / "report.html")
    return path


def experiment_page(
    experiment: Experiment, topology_svg: str = "", more_tables: Sequence[Table] = ()
) -> Page:
    page = Page(summary.title(experiment))
    if experiment.description:
        page.paragraph(experiment.description)
    page.paragraph(summary.describe(experiment))
    for warning in summary.run_warnings(experiment):
        page.warning(warning)
    page.table(*summary.run_table(experiment))
    for table in more_tables:
        page.table(*table)
    page.bullets(summary.verdicts_over_seeds(experiment))
    page.paragraph(experiment.stability_rule)
    page.bullets(experiment.notes)
    if topology_svg:
        page.heading("Topology")
        page.figure(topology_svg)
    _add_plots(page, experiment)
    if experiment.settings:
        page.heading("Settings")
        page.table(["setting", "value"], [[k, str(v)] for k, v in experiment.settings.items()])
    return page


def _add_plots(page: Page, experiment: Experiment) -> None:
    def over_time(figure: Figure, caption: str) -> None:
        for axes in figure.axes:
            axes.axvspan(0, experiment.warm_up, color="#f0f2f4", zorder=0)
        page.figure(svg(figure), f"{caption} The warm-up is grey.")

    unit = experiment.time_unit
    if len({run.load for run in experiment.runs}) > 1:
        page.heading("Backlog against load")
        page.figure(svg(run_plots.backlog_against_load(experiment.runs)), LOAD_CAPTION)
    if runs := [run for run in experiment.runs if run.series.backlog_packets]:
        page.heading("Backlog over time")
        caption = "Packets in overlay nodes and routers together."
        over_time(run_plots.backlog_over_time(runs, unit), caption)
    if runs := [run for run in experiment.runs if any(tunnel.rates for tunnel in run.tunnels)]:
        page.heading("Short against long tunnels")
        caption = "A tunnel is short if none between the same two nodes has fewer hops."
        over_time(run_plots.tunnel_use(runs, unit), caption)
    if runs := [run for run in experiment.runs if run.series.throughput]:
        page.heading("Throughput over time")
        figure = run_plots.throughput_over_time(runs, experiment.commodities, unit)
        many = len(experiment.commodities) > run_plots.MOST_COMMODITIES
        caption = f"The first {run_plots.MOST_COMMODITIES} commodities." if many else ""
        over_time(figure, caption)
