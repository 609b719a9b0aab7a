"""The results of an experiment, the same for the simulator and for real daemons.

Rates are in the scenario's capacity units, and times in the experiment's `time_unit`.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from overlayd import __version__
from overlayd.errors import InputError
from overlayd.report.stability import RULE

FORMAT_VERSION = 1

_Key = TypeVar("_Key", bound=Hashable)


class TunnelUse(msgspec.Struct, kw_only=True):
    path: list[str]  # Every node from one end to the other.
    rate: float  # The mean rate of data sent into it after the warm-up.
    rates: list[float] = []  # One for each of the series' times.


class Series(msgspec.Struct, kw_only=True):
    """Samples from the start of the run, warm-up included. Each covers the time since the last."""

    times: list[float] = []
    backlog_packets: list[float] = []  # In overlay nodes and routers together.
    router_backlog_packets: list[float] = []
    throughput: list[list[float]] = []  # For each commodity, one rate for each time.


class RunResult(msgspec.Struct, kw_only=True):
    policy: str
    estimator: str | None
    load: float
    stable: bool
    delivered_fraction: float
    mean_backlog_packets: float
    throughput: list[float]
    seed: int = 0
    variant: str = ""  # What else sets it apart in a sweep, such as "probes every 100 slots".
    offered: list[float] = []
    dropped_packets: int = 0
    warnings: list[str] = []
    details: dict[str, Any] = {}  # Figures that only one kind of testbed has.
    tunnels: list[TunnelUse] = []
    series: Series = msgspec.field(default_factory=Series)

    @property
    def label(self) -> str:
        """Names the routing, whatever the load and seed. A plug-in goes by its class."""
        parts = (self.policy, self.estimator or "")
        return ", ".join(filter(None, (*(part.split(":")[-1] for part in parts), self.variant)))


class Experiment(msgspec.Struct, kw_only=True):
    version: int = FORMAT_VERSION
    overlayd: str = __version__
    scenario: str
    description: str = ""  # Of the scenario.
    testbed: str  # "simulator", "netns" or "mininet".
    time_unit: str  # "slots" or "seconds".
    duration: float
    warm_up: float
    commodities: list[str]  # In the order of each run's `throughput`.
    stability_rule: str = RULE
    settings: dict[str, Any] = {}
    notes: list[str] = []  # Defaults chosen, scales applied.
    runs: list[RunResult] = []

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


class _Versioned(msgspec.Struct):
    version: int


def grouped(
    runs: Iterable[RunResult], key: Callable[[RunResult], _Key]
) -> dict[_Key, list[RunResult]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return dict(groups)


def delivered_fraction(offered: Sequence[float], delivered: Sequence[float]) -> float:
    """It may pass 1 a little, when a backlog from the warm-up drains."""
    return sum(delivered) / sum(offered) if sum(offered) else 1.0


def read_experiment(path: Path) -> Experiment:
    try:
        text = path.read_bytes()
        if (version := msgspec.json.decode(text, type=_Versioned).version) != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}; expected {FORMAT_VERSION}")
        return msgspec.json.decode(text, type=Experiment)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not the results of an experiment: {error}") from error
