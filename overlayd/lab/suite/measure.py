"""Runs rows of the suite, and reduces their repeats to medians."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import msgspec

from overlayd import __version__
from overlayd.lab.experiment import progress
from overlayd.lab.runner import run_trial
from overlayd.lab.suite.checks import Check, Round
from overlayd.lab.suite.rows import Row
from overlayd.lab.trial import BASELINES, UNDERLAY, Backend, Traffic, Trial
from overlayd.network.capacity import overlay_scale
from overlayd.report.files import write_file
from overlayd.report.results import RunResult

FORMAT_VERSION = 1
OVERLAY = "overlay"

Runs = dict[str, list[RunResult]]
"""A row's runs: the overlay's, and each baseline's."""


class CheckResult(msgspec.Struct):
    name: str
    median: float | None
    values: list[float | None]
    target: str
    passed: bool


class RowResult(msgspec.Struct):
    name: str
    description: str
    mbit: dict[str, float]  # Medians of the total over all demands, and the LP's "bound".
    checks: list[CheckResult]
    warnings: list[str]
    details: list[dict[str, object]]  # Of each of the overlay's runs.


class SuiteResult(msgspec.Struct, kw_only=True):
    version: int = FORMAT_VERSION
    overlayd: str = __version__
    testbed: str
    seconds: float
    repeats: int
    rows: list[RowResult] = []


@dataclass(frozen=True)
class SuiteSettings:
    seconds: float
    repeats: int
    backend: Backend
    targets_only: bool  # Leave out the baselines that no target depends on.


def trials_of(row: Row, settings: SuiteSettings) -> list[tuple[str, Trial]]:
    """Interleaved, so that a busy minute does not fall on one contestant alone."""
    needed = {check.baseline for check in row.checks}
    possible = {Traffic.TCP: BASELINES, Traffic.POISSON: (UNDERLAY,), Traffic.NONE: ()}
    trials = []
    for seed in range(1, settings.repeats + 1):
        trial = replace(row.trial, seconds=settings.seconds, backend=settings.backend, seed=seed)
        trials.append((OVERLAY, trial))
        trials += [
            (policy, replace(trial, policy=policy, estimator=None))
            for policy in possible[trial.traffic]
            if policy in needed or (seed == 1 and not settings.targets_only)
        ]
    return trials


def measure_row(row: Row, settings: SuiteSettings, out: Path | None) -> RowResult:
    runs: Runs = {}
    trials = trials_of(row, settings)
    with progress(f"{row.name}: {row.description}", len(trials) * settings.seconds) as advance:
        for contestant, trial in trials:
            keep_in = out and out / "runs" / f"{row.name}-{contestant}-{trial.seed}"
            result = run_trial(row.scenario, trial, keep_in, advance)
            runs.setdefault(contestant, []).append(result)
            if keep_in:
                write_file(keep_in / "run.json", msgspec.json.encode(result))
    return summarise(row, runs)


def summarise(row: Row, runs: Runs) -> RowResult:
    unit_mbit = row.scenario.unit_bits_per_s / 1e6
    mbit = {}
    if row.trial.traffic is not Traffic.NONE:
        units = {name: median(sum(run.throughput) for run in each) for name, each in runs.items()}
        demands = sum(demand.rate for demand in row.scenario.demands)
        units["bound"] = overlay_scale(row.scenario) * demands
        mbit = {name: round(value * unit_mbit, 2) for name, value in units.items()}
    warnings = (f"{name}: {w}" for name, each in runs.items() for r in each for w in r.warnings)
    return RowResult(
        row.name,
        row.description,
        mbit,
        [_judge(check, runs) for check in row.checks],
        list(dict.fromkeys(warnings)),
        [run.details for run in runs[OVERLAY]],
    )


def _judge(check: Check, runs: Runs) -> CheckResult:
    overlay = runs[OVERLAY]
    baselines: Sequence[RunResult | None] = (
        runs[check.baseline] if check.baseline else [None] * len(overlay)
    )
    values = [check.read(Round(*pair)) for pair in zip(overlay, baselines, strict=True)]
    worst = math.inf if check.least is None else -math.inf
    middle = median(worst if value is None else value for value in values)
    figure = middle if math.isfinite(middle) else None
    return CheckResult(
        check.name, _rounded(figure), [*map(_rounded, values)], check.target, check.passes(figure)
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)
