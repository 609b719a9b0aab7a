"""What one run on real sockets is asked to do."""

from dataclasses import dataclass
from enum import StrEnum

from overlayd import plugins
from overlayd.network.scenario import NodePath
from overlayd.network.workload import UNDERLAY as UNDERLAY
from overlayd.network.workload import UTILITY_SCALE
from overlayd.network.workload import Traffic as Traffic

#: Policies that run no daemon: the underlay's own path, and the kernel's MPTCP on all uplinks.
MPTCP = "mptcp"
BASELINES = UNDERLAY, MPTCP
SAMPLE_PERIOD_S = 0.5


class Backend(StrEnum):
    NETNS = "netns"
    MININET = "mininet"


class Stamps(StrEnum):
    AGENT = "agent"
    IOAM = "ioam"


@dataclass(frozen=True, kw_only=True)
class Trial:
    policy: str = plugins.DEFAULT_POLICY
    estimator: str | None = plugins.DEFAULT_ESTIMATOR
    load: float = 0.9
    seconds: float = 12.0
    seed: int = 1
    backend: Backend = Backend.NETNS
    ipv6: bool = False
    stamps: Stamps = Stamps.AGENT
    probe_period_s: float | None = None
    utility_scale: float | None = None  # None leaves it to the estimator.
    traffic: Traffic = Traffic.POISSON
    congestion: str = "cubic"
    flows: int = 1  # TCP flows for each demand.
    outside_paths: tuple[NodePath, ...] = ()  # Each carries one CUBIC flow of someone else's.
    ping: bool = False

    @property
    def label(self) -> str:
        return ", ".join(part.split(":")[-1] for part in (self.policy, self.estimator) if part)

    @property
    def uses_overlay(self) -> bool:
        return self.policy not in BASELINES

    @property
    def uses_ipv6(self) -> bool:
        return self.ipv6 or (self.uses_priority_probes and self.stamps is Stamps.IOAM)

    @property
    def uses_priority_probes(self) -> bool:
        return self._estimator_is("priority-probe")

    @property
    def uses_oracle(self) -> bool:
        return bool(self.estimator and plugins.load_estimator(self.estimator).needs_oracle)

    @property
    def needs_rates(self) -> bool:
        return not (self.estimator and plugins.load_estimator(self.estimator).windowed)

    @property
    def weight_scale(self) -> float:
        """What every utility's weight is multiplied by."""
        if self.utility_scale is not None:
            return self.utility_scale
        return UTILITY_SCALE if self.needs_rates else 1.0

    @property
    def sample_count(self) -> int:
        return max(round(self.seconds / SAMPLE_PERIOD_S), 3)

    @property
    def warm_up_samples(self) -> int:
        return self.sample_count // 3

    @property
    def warm_up_s(self) -> float:
        return self.seconds * self.warm_up_samples / self.sample_count

    def _estimator_is(self, name: str) -> bool:
        if self.estimator is None:
            return False
        return issubclass(plugins.load_estimator(self.estimator), plugins.load_estimator(name))
