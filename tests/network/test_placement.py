from itertools import combinations

import pytest

from overlayd.errors import InputError
from overlayd.network import placement
from overlayd.network.capacity import ideal_scale, overlay_scale
from overlayd.network.hosts import free_routers, with_hosts
from overlayd.network.load import load_scenario
from overlayd.network.planning import make_plan
from overlayd.network.random_networks import random_scenario
from tests.network.helpers import network, random_routers


def best_by_enumeration(scenario, count):
    choices = combinations(free_routers(scenario), count)
    return max(overlay_scale(with_hosts(scenario, choice)) for choice in choices)


@pytest.mark.parametrize(("seed", "count"), [(seed, 1 + seed % 3) for seed in range(12)])
def test_placing_agrees_with_trying_every_choice(seed, count):
    scenario = random_routers(seed, routers=8, demands=3)
    if seed % 2:
        scenario = with_hosts(scenario, [demand.source for demand in scenario.demands])
    plan = make_plan(scenario, count)
    assert plan.placement.proven_best
    assert plan.overlay.scale == pytest.approx(best_by_enumeration(scenario, count))
    assert plan.ideal_scale == pytest.approx(ideal_scale(plan.scenario))


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_placing_among_hosts_with_several_uplinks(seed):
    scenario = random_scenario(seed)
    assert make_plan(scenario, 1).overlay.scale == pytest.approx(best_by_enumeration(scenario, 1))


def test_two_nodes_that_gain_only_together_are_found():
    scenario = network("s-t s-x x-t a-s b-t a-b", demands="s>t")
    found = make_plan(scenario, 2).placement
    assert "s" in found.routers
    assert (found.scale_before, found.scales) == (1, (1, 2))


def test_nodes_that_gain_nothing_are_not_proposed():
    assert make_plan(load_scenario("mesh"), 2).placement.routers == ()


def test_a_search_that_ran_out_of_work_claims_no_proof(monkeypatch):
    monkeypatch.setattr(placement, "_WORK", 0)
    found = make_plan(network("s-t s-x x-t s-y y-t s-z z-t", demands="s>t"), 2).placement
    assert not found.proven_best


@pytest.mark.parametrize("count", [0, -1, 21])
def test_the_count_has_limits(count):
    with pytest.raises(InputError, match="from 1 to 20"):
        make_plan(load_scenario("mesh"), count)
