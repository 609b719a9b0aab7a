"""What `sim` and `lab` call to get a scenario that they can run."""

from collections.abc import Sequence
from pathlib import Path

from overlayd.errors import InputError
from overlayd.network.load import load_scenario
from overlayd.network.scenario import Scenario


def runnable_scenario(
    name_or_path: str | Path,
    overlay: Sequence[str] = (),
    demands: Sequence[str] = (),
    scale: float | None = None,
) -> Scenario:
    if overlay or demands:
        raise InputError("--overlay and --demand apply to imported networks")
    return load_scenario(name_or_path)
