"""results-1.json is what release 0.1.0 wrote for TCP on the `bonding` scenario."""

import json
from pathlib import Path

from overlayd.report.experiment import write_experiment
from overlayd.report.results import read_experiment

STORED = Path(__file__).parent / "results-1.json"


def holds_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


def test_released_results_open_and_keep_every_field(tmp_path):
    page = write_experiment(tmp_path, read_experiment(STORED))
    written = json.loads((tmp_path / "results.json").read_bytes())
    assert holds_all_of(written, json.loads(STORED.read_bytes()))
    assert "oorp, delay-window" in page.read_text()
