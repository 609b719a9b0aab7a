"""Each of the paper's claims, what was measured, and whether that bears it out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from overlayd.network import paths
from overlayd.network.capacity import overlay_scale
from overlayd.report.results import RunResult, grouped
from overlayd.sim.paper import experiments as paper
from overlayd.sim.paper.delay_error import BURST_SLOTS
from overlayd.sim.paper.experiments import Findings

BP_LIMIT = 0.56
LOAD_STEP = 0.05
RATE_OPTIMUM = (1.0, 1.3, 0.5)
RATE_TOLERANCE = 0.03
FEASIBLE_WITHIN = 0.01
CAPACITIES = {"counterexample": [1.0, 1.0, 1.0], "mesh": [2.0, 2.0], "mesh-background": [1.5, 1.8]}


@dataclass(frozen=True)
class Claim:
    topic: str
    claim: str
    measured: str
    holds: bool


def judge(findings: Findings) -> list[Claim]:
    return [
        *_capacities(findings),
        *_counterexample(findings),
        *_dual_method(findings),
        _delay_error(findings),
        *_estimators(findings, "mesh"),
        *_estimators(findings, "mesh-background"),
        _rate_control(findings),
    ]


def stable_up_to(runs: Sequence[RunResult]) -> tuple[float, float | None]:
    """The last load before any seed is unstable (0 if none), and the load at which one is."""
    last = 0.0
    for load, seeds in sorted(grouped(runs, lambda run: run.load).items()):
        if not all(run.stable for run in seeds):
            return last, load
        last = load
    return last, None


def describe_limit(runs: Sequence[RunResult]) -> str:
    last, first_unstable = stable_up_to(runs)
    if first_unstable is None:
        return f"stable at every load up to {last:g}"
    return (f"stable to {last:g}, " if last else "") + f"unstable at {first_unstable:g}"


def _optimal(topic: str, claim: str, runs: Sequence[RunResult], expected: bool = True) -> Claim:
    return Claim(topic, claim, describe_limit(runs), (stable_up_to(runs)[1] is None) == expected)


def _backlog(runs: Sequence[RunResult]) -> float:
    return fmean(run.mean_backlog_packets for run in runs)


def _vector(values: Sequence[float], digits: int = 3) -> str:
    return f"[{', '.join(f'{round(value, digits):g}' for value in values)}]"


def _capacities(findings: Findings) -> Iterator[Claim]:
    for name, expected in CAPACITIES.items():
        scenario = findings.scenarios[name]
        scale = overlay_scale(scenario)
        found = _vector([demand.rate * scale for demand in scenario.demands])
        claim = f"The network carries at most {_vector(expected)}"
        yield Claim(name, claim, f"the LP gives {found}", found == _vector(expected))
    count = len(paths.tunnels(findings.scenarios["mesh"]))
    yield Claim("mesh", "There are 18 tunnels", f"{count} tunnels", count == 18)


def _counterexample(findings: Findings) -> Iterator[Claim]:
    name = "counterexample"
    obp = findings.runs(name, paper.OBP, 0.8)
    delivered = fmean(run.delivered_fraction for run in obp)
    measured = f"delivers {delivered:.2f} there; {describe_limit(findings.runs(name, paper.OBP))}"
    yield Claim(name, "OBP is unstable at load 0.8", measured, not any(run.stable for run in obp))
    bp = findings.runs(name, paper.BP)
    last, first = stable_up_to(bp)
    near = first is not None and last - LOAD_STEP <= BP_LIMIT <= first + LOAD_STEP
    yield Claim(name, f"BP becomes unstable near load {BP_LIMIT}", describe_limit(bp), near)
    yield _optimal(name, "OORP reaches the most throughput", findings.runs(name, paper.ORACLE))
    ours, theirs = (_long_share(findings.runs(name, r, 0.9)) for r in (paper.ORACLE, paper.OBP))
    measured = f"at load 0.9 they take {ours:.0%} of its traffic, and {theirs:.0%} of OBP's"
    yield Claim(name, "Under congestion OORP avoids the long tunnels", measured, ours < theirs / 2)
    centralized = findings.runs(name, paper.CENTRALIZED)
    yield _optimal(name, "The centralized policy reaches the most throughput", centralized)


def _long_share(runs: Sequence[RunResult]) -> float:
    tunnels = [tunnel for run in runs for tunnel in run.tunnels]
    shortest = min(len(tunnel.path) for tunnel in tunnels)
    long = sum(tunnel.rate for tunnel in tunnels if len(tunnel.path) > shortest)
    return long / (sum(tunnel.rate for tunnel in tunnels) or 1)


def _dual_method(findings: Findings) -> Iterator[Claim]:
    excess = findings.mesh_prices.infeasibility
    yield Claim(
        "dual method",
        "Its flows converge to a feasible allocation",
        f"on mesh at load {paper.DUAL_LOAD} the mean flows are within {excess:.4f} of one",
        excess < FEASIBLE_WITHIN,
    )
    last = next(entry for entry in findings.chain_prices.links if entry.link == ("3", "4"))
    yield Claim(
        "dual method",
        "On the chain 3, 1, 2 the last link gets a price but never a queue",
        f"mean price {last.mean_price:.2f}, mean queue {last.mean_queue_packets:g}",
        last.mean_price > 0 and last.mean_queue_packets == 0,
    )


def _delay_error(findings: Findings) -> Claim:
    plain, probed = findings.bursts["delay"], findings.bursts["delay-probe"]
    drained = plain.queue.index(0, BURST_SLOTS)
    error = plain.estimate[drained]
    return Claim(
        "delay estimate",
        f"After a burst of {BURST_SLOTS} slots it reads {BURST_SLOTS} on an empty queue, "
        "and stays wrong without probes",
        f"{error:g} when the queue empties; in the end {plain.estimate[-1]:g}, "
        f"or {probed.estimate[-1]:g} with probes",
        min(error, plain.estimate[-1]) >= 0.95 * BURST_SLOTS and probed.estimate[-1] == 0,
    )


def _estimators(findings: Findings, name: str) -> Iterator[Claim]:
    oracle, delay, probed, priority = (
        findings.runs(name, routing)
        for routing in (paper.ORACLE, paper.DELAY, paper.DELAY_PROBE, paper.PRIORITY_PROBE)
    )
    yield _optimal(name, "True queue lengths give the most throughput", oracle)
    yield _optimal(name, "So do priority probes", priority)
    yield _optimal(name, "Delay does not", delay, expected=False)
    between = stable_up_to(delay)[0] < stable_up_to(probed)[0] < stable_up_to(priority)[0]
    yield Claim(name, "Probing the delay helps, but not enough", describe_limit(probed), between)
    exact, often, rarely = (
        _backlog(findings.runs(name, routing, 0.9))
        for routing in (paper.ORACLE, paper.PRIORITY_PROBE, paper.RARE_PROBE)
    )
    yield Claim(
        name,
        "A longer probe period does worse",
        f"backlog at load 0.9: {exact:.0f} with true lengths, {often:.0f} with a period of "
        f"{paper.PRIORITY_PROBE.probe_period}, {rarely:.0f} with {paper.RARE_PROBE.probe_period}",
        exact < often < rarely,
    )


def _rate_control(findings: Findings) -> Claim:
    runs = findings.runs("rate-control", paper.ORACLE)
    rates = [fmean(seeds) for seeds in zip(*(run.throughput for run in runs), strict=True)]
    error = max(abs(rate / best - 1) for rate, best in zip(rates, RATE_OPTIMUM, strict=True))
    return Claim(
        "rate-control",
        f"Throughput converges to {_vector(RATE_OPTIMUM)}",
        f"{_vector(rates)}, at worst {error:.1%} off where {RATE_TOLERANCE:.0%} is allowed",
        error <= RATE_TOLERANCE,
    )
