import pytest

from overlayd.api import Policy
from overlayd.sim.measure import simulate
from overlayd.sim.settings import Settings
from tests.sim.helpers import built_in


class Objects(Policy):
    def weight(self, local, remote, tunnel, commodity):
        return -1


class Refuses(Objects):
    weight_decides = True


@pytest.mark.parametrize(
    ("policy", "estimator", "delivers"),
    [
        ("Refuses", "delay-window", False),
        ("Objects", "delay-window", True),
        ("Objects", "delay-probe", False),
    ],
)
def test_a_negative_weight_delivers_only_if_it_merely_ranks_under_a_window(
    policy, estimator, delivers
):
    settings = Settings(f"{__file__}:{policy}", estimator, load=0.3, slots=1000)
    throughput = simulate(built_in("counterexample"), settings).throughput
    assert min(throughput) > 0.2 if delivers else max(throughput) == 0
