"""What sets one run of whole nodes apart from another on the same scenario."""

from dataclasses import dataclass

from overlayd import plugins
from overlayd.congestion.estimator import Estimator
from overlayd.network.workload import UNDERLAY, UTILITY_SCALE, Traffic

SAMPLE_PERIOD_S = 0.5
MOST_SAMPLES = 600
STEP_S = 0.01  # A run reports its progress, and can be cancelled, after each such step.


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    policy: str = plugins.DEFAULT_POLICY
    estimator: str | None = plugins.DEFAULT_ESTIMATOR
    load: float = 0.9
    seed: int = 1
    seconds: float = 12.0
    traffic: Traffic = Traffic.POISSON
    ping: bool = False

    @property
    def uses_overlay(self) -> bool:
        return self.policy != UNDERLAY

    @property
    def estimator_class(self) -> type[Estimator]:
        return plugins.load_estimator(self.estimator) if self.estimator else Estimator

    @property
    def utility_scale(self) -> float:
        """Only the paper's estimators need their queues lengthened, to allow for late feedback."""
        return 1.0 if self.estimator_class.windowed else UTILITY_SCALE

    @property
    def samples(self) -> int:
        """A multiple of three, so that the warm-up ends at a sample."""
        return min(3 * max(round(self.seconds / SAMPLE_PERIOD_S / 3), 1), MOST_SAMPLES)

    @property
    def steps_per_sample(self) -> int:
        return round(self.seconds / self.samples / STEP_S)

    @property
    def warm_up_s(self) -> float:
        return self.seconds / 3
