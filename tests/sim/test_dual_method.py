import pytest

from overlayd.sim.fluid import DualMethod
from overlayd.sim.prices import chain, compare_prices
from tests.sim.helpers import built_in


def averaged(scenario, load, iterations=2000, step_size=1.0):
    dual = DualMethod(scenario, load, step_size, seed=1)
    for iteration in range(iterations):
        if iteration == iterations // 2:
            dual.start_average()
        dual.step()
    return dual


def received(dual, node):
    return sum(rate for tunnel, rate in dual.mean_flows().items() if tunnel.destination == node)


@pytest.mark.parametrize("name", ["counterexample", "mesh", "mesh-background"])
def test_mean_flows_are_feasible_only_inside_the_bound(name):
    assert averaged(built_in(name), 0.95).infeasibility() < 0.01
    assert averaged(built_in(name), 1.2).infeasibility() > 0.04


def test_mean_flows_carry_the_demand_within_every_capacity():
    scenario = built_in("counterexample")
    dual = averaged(scenario, 0.95)
    for hop, capacity in scenario.capacities.items():
        used = sum(rate for tunnel, rate in dual.mean_flows().items() if hop in tunnel.hops)
        assert used < capacity + 0.01
    assert min(received(dual, node) for node in scenario.commodities) > 0.94


def test_rate_control_on_prices_finds_the_optimum():
    dual = averaged(built_in("rate-control"), 1, 6000, step_size=0.1)
    assert received(dual, "14") == pytest.approx(0.5, rel=0.03)


def test_the_link_behind_a_bottleneck_has_a_price_and_no_queue():
    links = {entry.link: entry for entry in compare_prices(chain(3, 1, 2), 0.9, 2000).links}
    assert links["2", "3"].mean_price > links["3", "4"].mean_price > 0.1
    assert links["2", "3"].mean_queue_packets > 1
    assert links["3", "4"].mean_queue_packets == 0
