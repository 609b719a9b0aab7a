"""`overlayd plan`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli.network_options import DemandOption, MetricOption, OverlayOption, ScenarioArgument


def plan(
    scenario: ScenarioArgument,
    overlay: OverlayOption = None,
    demand: DemandOption = None,
    metric: MetricOption = None,
    place: Annotated[
        int | None,
        typer.Option(metavar="N", help="Propose where N more overlay nodes gain most."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write an HTML report, CSV and JSON here."),
    ] = None,
) -> None:
    """Work out a network's capacity with and without the overlay.

    For example: overlayd plan topozoo/Geant2012 --place 2 --out geant
    """
    from overlayd.network.choices import apply_choices
    from overlayd.network.link_costs import with_metric
    from overlayd.network.load import load_scenario
    from overlayd.network.planning import make_plan
    from overlayd.report.files import prepare_directory
    from overlayd.report.plan import print_plan, write_plan
    from overlayd.report.plan_results import plan_json
    from overlayd.report.summary import printable

    network = with_metric(load_scenario(scenario), metric)
    chosen = apply_choices(network, overlay or (), demand or (), will_place=place is not None)
    if out is not None:
        prepare_directory(out)
    result = make_plan(chosen.scenario, place)
    for note in result.scenario.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    if out is not None:
        print(f"report: {write_plan(out, result)}", file=sys.stderr)
    if as_json:
        print(plan_json(result))
    else:
        print_plan(result)
