"""Runs the chosen rows, and shows the suite's table."""

import sys
from collections.abc import Sequence
from pathlib import Path

import msgspec

from overlayd.errors import InputError
from overlayd.lab.experiment import check_machine
from overlayd.lab.planning import check_trial
from overlayd.lab.suite.measure import OVERLAY, SuiteResult, SuiteSettings, measure_row, trials_of
from overlayd.lab.suite.rows import Row
from overlayd.lab.trial import BASELINES
from overlayd.report.files import prepare_directory, write_file
from overlayd.report.page import Page, Verdict
from overlayd.report.spreadsheet import write_csv
from overlayd.report.summary import print_table
from overlayd.units import format_number

MAX_REPEATS = 100
_RATES = (OVERLAY, *BASELINES, "bound")
_HEADER = ("row", *_RATES, "measure", "median", "target", "result")


def run_suite(
    rows: Sequence[Row], settings: SuiteSettings, out: Path | None, as_json: bool
) -> None:
    """Rows that had finished are reported even if a later one fails or is interrupted."""
    if not 1 <= settings.repeats <= MAX_REPEATS:
        raise InputError(f"--repeats must be from 1 to {MAX_REPEATS}")
    planned = [(row, trial) for row in rows for _, trial in trials_of(row, settings)]
    for row, trial in planned:
        check_trial(row.scenario, trial)
    check_machine([trial for _, trial in planned])
    if out:
        prepare_directory(out)
    print(f"{len(planned)} runs of {settings.seconds:g} s each", file=sys.stderr)
    suite = SuiteResult(
        testbed=settings.backend.value, seconds=settings.seconds, repeats=settings.repeats
    )
    try:
        for row in rows:
            suite.rows.append(measure_row(row, settings, out))
    finally:
        if suite.rows:
            _print(suite, as_json)
            if out:
                _write(suite, out)


def _describe(suite: SuiteResult) -> str:
    results = [check.passed for row in suite.rows for check in row.checks]
    return (
        f"{sum(results)} of {len(results)} targets met. Medians of {suite.repeats} x "
        f"{suite.seconds:g} s on {suite.testbed}. Rates are Mbit/s over all demands: "
        "goodput for TCP, on the wire for Poisson traffic and the bound."
    )


def _table(suite: SuiteResult) -> list[list[str | Verdict]]:
    table: list[list[str | Verdict]] = []
    for row in suite.rows:
        start = [row.name, *(f"{row.mbit[n]:.1f}" if n in row.mbit else "" for n in _RATES)]
        for check in row.checks:
            figure = "none" if check.median is None else format_number(check.median)
            verdict = Verdict("pass" if check.passed else "miss", check.passed)
            table.append([*start, check.name, figure, check.target, verdict])
            start = [""] * len(start)
    return table


def _warnings(suite: SuiteResult) -> list[str]:
    return [f"{row.name}, {warning}" for row in suite.rows for warning in row.warnings]


def _print(suite: SuiteResult, as_json: bool) -> None:
    for warning in _warnings(suite):
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print(msgspec.json.encode(suite).decode())
    else:
        print_table(_HEADER, _table(suite))
        print(_describe(suite))


def _write(suite: SuiteResult, out: Path) -> None:
    write_file(out / "suite.json", msgspec.json.encode(suite))
    write_csv(
        out / "suite.csv",
        _HEADER,
        (
            [row.name, *map(row.mbit.get, _RATES), c.name, c.median, c.target, c.passed]
            for row in suite.rows
            for c in row.checks
        ),
    )
    page = Page("overlayd lab suite")
    page.paragraph(_describe(suite))
    for warning in _warnings(suite):
        page.warning(warning)
    page.table(_HEADER, _table(suite))
    page.table(["row", "network and traffic"], [[row.name, row.description] for row in suite.rows])
    page.write(out / "suite.html")
