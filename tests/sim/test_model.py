"""The slotted model, against queueing theory and against its own books."""

import gc
import sys
from dataclasses import replace

import pytest

from overlayd.errors import InputError
from overlayd.network.random_networks import random_scenario
from overlayd.network.scenario import Background, Event, Utility
from overlayd.sim import simulation as simulation_module
from overlayd.sim.measure import simulate
from overlayd.sim.paper.delay_error import trace_burst
from overlayd.sim.settings import slot_s
from overlayd.sim.simulation import Simulation
from tests.network.helpers import network
from tests.sim.helpers import ROUTINGS, built_in, run, settings, tunnel_rates

LINE = network("a-r:5 r-b", "a b", "a>b")
TWO_WAYS = network("a-r:2 r-b a-s:2 s-b", "a b", "a>b")


def with_demands(scenario, **changes):
    return replace(scenario, demands=tuple(replace(d, **changes) for d in scenario.demands))


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_one_link_is_the_slotted_md1_queue(load):
    result = run(network("a-b", "a b", "a>b"), "bp", load, 40_000)
    expected = load * (2 - load) / (2 * (1 - load))
    assert result.mean_backlog_packets == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_packets_are_conserved_in_every_slot_whatever_goes_wrong(routing):
    scenario = random_scenario(ROUTINGS.index(routing))
    slot, cut = slot_s(scenario), scenario.links[-1]
    scenario = replace(
        scenario,
        links=tuple(replace(x, loss=0.01, delay_s=slot) for x in scenario.links),
        background=(Background((scenario.links[0].a, scenario.links[0].b), 0.2),),
        events=(
            Event(100 * slot, cut.a, cut.b, up=False),
            Event(200 * slot, cut.a, cut.b, up=True, capacity=0.5, delay_s=0),
        ),
    )
    simulation = Simulation(scenario, settings(routing, 1.1, 300, buffer=4, feedback_delay=3))
    tally = simulation.tally
    for _ in range(300):
        simulation.step()
        found = simulation.count_packets()
        assert sum(tally.offered) == sum(tally.delivered) + sum(tally.dropped) + found
    assert min(sum(tally.delivered), sum(tally.dropped), found) > 0


def test_a_seed_fixes_the_run_and_every_policy_meets_the_same_arrivals():
    first, again, other = (run("mesh", "oracle", 0.9, 300, seed=seed) for seed in (4, 4, 5))
    assert first == again
    assert first.offered != other.offered
    assert run("mesh", "bp", 0.9, 300, seed=4).offered == first.offered


@pytest.mark.parametrize("routing", ["centralized", "priority-probe", "oracle", "delay-window"])
def test_a_stable_run_holds_no_more_memory_as_it_goes_on(routing):
    simulation = Simulation(built_in("counterexample"), settings(routing, 0.7, 4000))

    def blocks_after(slots):
        for _ in range(slots):
            simulation.step()
        gc.collect()
        return sys.getallocatedblocks()

    warm = blocks_after(1000)
    assert blocks_after(3000) - warm < 1000  # One object kept for each slot would be 3,000.


def test_results_are_of_one_size_and_progress_comes_often():
    reports = []
    result = simulate(with_demands(LINE, rate=0), settings("bp", 1, 150_001), reports.append)
    assert len(result.series.times) == len(run(LINE, "bp", 0.5, 400).series.times)
    assert sum(reports) == result.series.times[-1] == 150_001
    assert max(reports) <= 500


def test_oorp_avoids_other_peoples_queues_and_backpressure_does_not():
    crowded = replace(TWO_WAYS, background=(Background(("r", "b"), 0.95),))
    assert tunnel_rates(run(crowded, "oracle", 0.5))["a r b"] < 0.05
    blind = run(crowded, "bp", 0.5)
    assert tunnel_rates(blind)["a r b"] == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("routing", [r for r in ROUTINGS if r not in ("bp", "delay")])
def test_a_direct_link_is_a_tunnel_beside_the_others(routing):
    result = run(network("a-b a-r:2 r-b", "a b", "a>b:2"), routing, 0.8)
    assert result.stable
    assert min(tunnel_rates(result).values()) > 0.5


@pytest.mark.parametrize("routing", ["oracle", "centralized", "delay-window"])
def test_a_held_commodity_uses_only_its_tunnels(routing):
    result = run(with_demands(TWO_WAYS, tunnels=(("a", "s", "b"),)), routing, 1.5)
    assert list(tunnel_rates(result)) == ["a s b"]
    assert result.throughput == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize("routing", ["oracle", "centralized", "priority-probe", "delay-window"])
def test_a_router_can_be_a_destination_also_through_a_relay(routing):
    scenario = network("a-r:3 r-d r-m m-s s-d", "a m", "a>d:2")
    result = run(scenario, routing, 0.8, 3000)
    assert result.stable
    assert tunnel_rates(result)["m s d"] > 0.5


def test_finite_buffers_turn_overload_into_counted_loss():
    unlimited, limited = run(LINE, "bp", 2), run(LINE, "bp", 2, buffer=10)
    assert (unlimited.dropped_packets, unlimited.stable, limited.stable) == (0, False, False)
    assert limited.dropped_packets == pytest.approx(1000, rel=0.15)
    assert max(limited.series.router_backlog_packets) == 10
    own = run(LINE, "bp", 2, buffer="scenario")
    assert max(own.series.router_backlog_packets) == 200  # 400 ms in slots of 2 ms.


@pytest.mark.parametrize("lateness", [0, 7])
def test_late_feedback_shows_the_queues_as_they_were(lateness):
    simulation = Simulation(LINE, settings("oracle", 1.5, 100, feedback_delay=lateness))
    (tunnel,) = simulation.tunnels
    true, known = [], []
    for now in range(100):
        true.append(tunnel.true_backlog())
        simulation.step()
        known.append(tunnel.estimator.backlog(now))
    assert max(true) > 10
    assert known == [0] * lateness + true[: 100 - lateness]


def test_a_priority_probe_reads_the_queue_that_it_passes():
    scenario = replace(LINE, background=(Background(("r", "b"), 3),))
    simulation = Simulation(scenario, settings("priority-probe", 0, 100, probe_period=20))
    (tunnel,) = simulation.tunnels
    true, known = [], []
    for now in range(100):
        true.append(tunnel.true_backlog())
        simulation.step()
        known.append(tunnel.estimator.backlog(now))
    assert known[2:] == [true[sent + 1] for sent in range(0, 100, 20) for _ in range(20)][:98]
    assert known[-1] > 100


def test_delay_reads_a_full_queue_when_it_is_empty():
    plain, probed = trace_burst("delay"), trace_burst("delay-probe")
    assert (max(plain.queue), plain.queue[200]) == (pytest.approx(100, abs=1), 0)
    assert plain.estimate[100] == pytest.approx(50, abs=2)
    assert (plain.estimate[-1], probed.estimate[-1]) == (100, 0)
    assert max(probed.estimate) == pytest.approx(100, abs=1)


@pytest.mark.parametrize("routing", ["oracle", "centralized", "delay-window"])
def test_traffic_leaves_a_link_that_goes_down_and_fills_one_that_grows(routing):
    at_s = 300 * slot_s(TWO_WAYS)
    events = (Event(at_s, "r", "b", up=False), Event(at_s, "s", "b", capacity=2))
    result = run(replace(TWO_WAYS, events=events), routing, 1.6)
    assert result.stable
    assert tunnel_rates(result) == {"a r b": 0, "a s b": pytest.approx(1.6, abs=0.15)}


@pytest.mark.parametrize(("alpha", "share"), [(1, 4 / 5), (2, 2 / 3)])
def test_rate_control_shares_a_link_as_the_utilities_ask(alpha, share):
    scenario = network("a-r:2 b-r:2 r-s s-c:2 s-d:2", "a b c d", "a>c b>d")
    demands = tuple(
        replace(demand, utility=Utility(weight, alpha))
        for demand, weight in zip(scenario.demands, (80, 20), strict=True)
    )
    nodes = tuple(replace(node, relay=False) for node in scenario.nodes)
    result = run(replace(scenario, demands=demands, nodes=nodes), "oracle", 1, 4000)
    assert result.throughput == pytest.approx([share, 1 - share], abs=0.02)


def test_what_cannot_be_simulated_is_refused(monkeypatch):
    with pytest.raises(InputError, match="no demands"):
        run(replace(LINE, demands=()), "bp", 1)
    with pytest.raises(InputError, match="offers 100,000 packets a slot"):
        run(with_demands(LINE, rate=1000), "bp", 100)
    monkeypatch.setattr(simulation_module, "MAX_BACKLOG_PACKETS", 1000)
    with pytest.raises(InputError, match="passed 1,000 packets"):
        run(LINE, "bp", 3)
