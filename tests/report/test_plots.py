"""What is drawn, and which plots a page gets."""

import re

from overlayd.network.load import load_scenario
from overlayd.network.paths import Underlay
from overlayd.report import latency_plots, run_plots
from overlayd.report.experiment import experiment_page
from overlayd.report.tunnels import marked_paths
from tests.report.made_up import experiment, run, tunnel


def lines(axes):
    return {line.get_label().strip(): [*line.get_ydata()] for line in axes.lines}


def headings(results):
    return re.findall("<h2>(.*?)</h2>", experiment_page(results).html())


def test_total_throughput_stands_above_the_slowest_ping_on_one_time_axis():
    results = experiment(run("bp", rates=(1, 2), offered=[2, 2], pings_ms=(5, 80)))
    upper, lower = latency_plots.throughput_above_ping(results).axes
    assert lines(upper) == {"bp": [30, 30], "offered load": [40, 40]}
    assert [*lines(lower).values()] == [[80, 80]]
    assert upper.get_shared_x_axes().joined(upper, lower)
    assert (upper.get_ylabel(), lower.get_ylabel()) == ("throughput (Mbit/s)", "ping (ms)")


def test_tcp_has_no_line_for_an_offered_load():
    results = experiment(run(pings_ms=(5,), sources_adapt=True))
    for draw in (
        latency_plots.throughput_above_ping,
        latency_plots.throughput_against_delay,
        run_plots.throughput_over_time,
    ):
        assert "offered load" not in lines(draw(results).axes[0])


def test_each_scheme_is_one_point_and_keeps_its_colour():
    results = experiment(
        run("bp", pings_ms=(None,), sources_adapt=True),
        run("obp", rates=(1,), pings_ms=(10,), sources_adapt=True),
        run("obp", rates=(2,), pings_ms=(30,), sources_adapt=True, seed=2),
    )
    (point,) = latency_plots.throughput_against_delay(results).axes[0].lines
    assert point.get_xydata().tolist() == [[20, 15]]
    over_time = latency_plots.throughput_above_ping(results).axes[0].lines
    assert [line.get_color() == point.get_color() for line in over_time] == [False, True]


def test_a_page_survives_pings_that_were_all_lost():
    shown = headings(experiment(run(pings_ms=(None,))))
    assert "Throughput and ping over time" in shown and "Throughput against delay" not in shown


def test_a_bond_gets_a_plot_for_each_uplink_even_if_one_has_more_hops():
    tunnels = [tunnel("axb", 1, 2), tunnel("ayzb", 0.5, 3), tunnel("bxa"), tunnel("bzya")]
    results = experiment(run("underlay"), run(tunnels=tunnels))
    assert "Each uplink" in headings(results)
    assert "Short against long tunnels" not in headings(results)
    assert marked_paths(results) == {}
    panels = run_plots.uplink_use(results, [list("axb"), list("ayzb")]).axes
    assert [lines(axes)["oorp"] for axes in panels] == [[10, 10], [5, 5]]
    assert [axes.collections[0].get_paths()[0].get_extents().ymax for axes in panels] == [20, 30]


def test_a_single_path_gets_neither_plot_of_tunnels():
    shown = headings(experiment(run(tunnels=[tunnel("axb"), tunnel("bxa")])))
    assert not {"Each uplink", "Short against long tunnels"} & {*shown}


def test_short_tunnels_are_those_with_fewest_hops_between_their_ends():
    tunnels = [tunnel("arb", 1), tunnel("arsb", 10), tunnel("crsd", 100)]
    results = experiment(run(tunnels=tunnels), time_unit="slots", unit_bits_per_s=None)
    (axes,) = run_plots.tunnel_use(results).axes
    assert (lines(axes)["short tunnels"], lines(axes)["long tunnels"]) == ([101, 101], [10, 10])
    assert axes.get_ylabel() == "sent (packets/slot)"
    assert "Short against long tunnels" in headings(results)


def test_the_drawing_of_the_ring_marks_a_short_and_a_long_tunnel():
    ring = load_scenario("counterexample")
    ways = [Underlay(ring).tunnels_between(each.source, each.destination) for each in ring.demands]
    results = experiment(run(tunnels=[tunnel(way.path) for pair in ways for way in pair]))
    assert marked_paths(results) == {
        "short tunnel": ["s1", "1", "2", "d1"],
        "long tunnel": ["s1", "3", "1", "2", "d1"],
    }
    marks = re.findall('<polyline points="(.*?)"', experiment_page(results, ring).html())
    assert [len(points.split()) for points in marks[:2]] == [4, 5]
