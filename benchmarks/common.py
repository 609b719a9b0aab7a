"""What the benchmarks share. Run them as root from the top of the source: python -m benchmarks.X"""

import argparse
import os
import shutil
import signal
import statistics
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.e2e.harness.world import TOOLS, World


@contextmanager
def new_world():
    """Namespaces that go when the benchmark ends or is stopped. A failure shows the logs."""
    if os.geteuid() != 0:
        sys.exit("this needs root, to make network namespaces")
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"this needs {', '.join(missing)}; `make test` installs them")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as directory, World(Path(directory)) as world:
        try:
            yield world
            assert not any("Traceback" in daemon.log for daemon in world.daemons)
        except Exception:
            for daemon in world.daemons:
                print(f"--- the log of {daemon.name}\n{daemon.log[-3000:]}", file=sys.stderr)
            raise


def run_cases(description, cases, default_runs):
    """The command line of a benchmark whose cases each take a scorecard and a number of runs."""
    by_name = {case.__name__: case for case in cases}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=by_name, action="append", help="may repeat")
    parser.add_argument(
        "--runs", type=int, default=default_runs, choices=range(1, 21), metavar="1..20"
    )
    options, card = parser.parse_args(), Scorecard()
    for name in options.only or by_name:
        by_name[name](card, options.runs)
    card.exit()


class Scorecard:
    """Prints each figure beside its target, and exits with 1 if any sample missed."""

    def __init__(self):
        self._missed = 0

    def below(self, what, samples, target, unit):
        self._add(what, samples, unit, f"under {target:g}", max(samples) < target)

    def at_least(self, what, samples, target, unit):
        self._add(what, samples, unit, f"at least {target:g}", min(samples) >= target)

    def check(self, finding, is_met):
        self._missed += not is_met
        print(f"{'met   ' if is_met else 'MISSED'} {finding}", flush=True)

    def exit(self):
        sys.exit(1 if self._missed else 0)

    def _add(self, what, samples, unit, target, is_met):
        figure = f"{statistics.median(samples):.4g} {unit}"
        if len(samples) > 1:
            figure += f" (median of {len(samples)}: {min(samples):.4g} to {max(samples):.4g})"
        self.check(f"{what}: {figure}; target {target}", is_met)
