"""`overlayd lab`: real daemons on an emulated network."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from overlayd.cli.network_options import DemandOption, OverlayOption, ScaleOption, ScenarioArgument
from overlayd.errors import InputError
from overlayd.lab.signals import stop_on_signals
from overlayd.lab.trial import Backend, Stamps, Traffic, Trial
from overlayd.units import parse_duration, parse_rate

if TYPE_CHECKING:
    from overlayd.network.scenario import Scenario

app = typer.Typer(help="Run real daemons on an emulated network. Needs root.")

BackendOption = Annotated[
    Backend, typer.Option(case_sensitive=False, help="What makes the nodes and cables.")
]
UnitOption = Annotated[
    str | None,
    typer.Option(metavar="RATE", help="What one unit of capacity is, in place of the scenario's."),
]
Ipv6Option = Annotated[bool, typer.Option("--ipv6", help="Use an IPv6 underlay.")]
StampsOption = Annotated[
    Stamps,
    typer.Option(case_sensitive=False, help="How routers stamp priority probes; ioam uses IPv6."),
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write the results here, with each daemon's log and status."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def _scenario(
    name: str,
    overlay: list[str] | None,
    demand: list[str] | None,
    scale: float | None,
    unit: str | None,
) -> "Scenario":
    from overlayd.network.prepare import runnable_scenario

    scenario = runnable_scenario(name, overlay or (), demand or (), scale)
    if unit is None:
        return scenario
    try:
        return replace(scenario, unit_bits_per_s=parse_rate(unit))
    except InputError as error:
        raise InputError(f"--unit: {error}") from None


@app.command()
def run(
    scenario: ScenarioArgument,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="oorp, obp, bp, centralized or FILE.py:Class; or, with no overlay, underlay or "
            "mptcp. May repeat.",
        ),
    ] = None,
    estimator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="delay-window, delay, delay-probe, priority-probe, oracle or FILE.py:Class. "
            "May repeat.",
        ),
    ] = None,
    load: Annotated[
        list[float] | None, typer.Option(help="A multiple of the demands. May repeat.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(help="The length of each run. The first third is the warm-up.")
    ] = 12.0,
    seed: Annotated[int, typer.Option(help="For arrivals and links' losses.")] = 1,
    backend: BackendOption = Backend.NETNS,
    traffic: Annotated[
        Traffic, typer.Option(case_sensitive=False, help="What the demands send; tcp is iperf3.")
    ] = Traffic.POISSON,
    congestion: Annotated[
        str | None, typer.Option(metavar="NAME", help="TCP's congestion control [default: cubic].")
    ] = None,
    flows: Annotated[
        int | None, typer.Option(help="TCP flows for each demand [default: 1].")
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Swap the demands' ends.")] = False,
    outside: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...", help="Add someone else's CUBIC flow along this path. May repeat."
        ),
    ] = None,
    ping: Annotated[
        bool | None,
        typer.Option("--ping/--no-ping", help="Ping beside the traffic [default: unless Poisson]."),
    ] = None,
    stamps: StampsOption = Stamps.AGENT,
    probe_period: Annotated[
        str | None, typer.Option(metavar="TIME", help="The daemons' probe_period, such as 20ms.")
    ] = None,
    ipv6: Ipv6Option = False,
    unit: UnitOption = None,
    overlay: OverlayOption = None,
    demand: DemandOption = None,
    scale: ScaleOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run an experiment, and print what was delivered."""
    from overlayd.lab import planning
    from overlayd.lab.experiment import run_experiment

    network = _scenario(scenario, overlay, demand, scale, unit)
    if traffic is not Traffic.TCP and (congestion, flows) != (None, None):
        raise InputError("--congestion and --flows need --traffic tcp")
    if reverse:
        network = planning.reversed_demands(network)
    template = Trial(
        seconds=seconds,
        seed=seed,
        backend=backend,
        ipv6=ipv6,
        stamps=stamps,
        probe_period_s=None if probe_period is None else parse_duration(probe_period),
        traffic=traffic,
        congestion=(congestion or "cubic").strip().lower(),
        flows=1 if flows is None else flows,
        outside_paths=tuple(planning.outside_path(network, path) for path in outside or ()),
        ping=traffic is not Traffic.POISSON if ping is None else ping,
    )
    trials = planning.plan_trials(network, template, policy or (), estimator or (), load or ())
    stop_on_signals()
    run_experiment(network, trials, out, as_json)


@app.command()
def clean() -> None:
    """Remove what killed labs left behind. Running labs are left alone."""
    from overlayd.lab.workspace import remove_leftovers

    print("\n".join(f"removed {path}" for path in remove_leftovers()) or "nothing to remove")
