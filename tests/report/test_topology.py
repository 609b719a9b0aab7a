from dataclasses import replace
from xml.etree import ElementTree

import pytest

from overlayd.network.hosts import with_hosts
from overlayd.network.load import load_scenario
from overlayd.network.scenario import Link, Node, Scenario
from overlayd.report.layout import lay_out
from overlayd.report.topology import topology_svg
from tests.network.helpers import network


def points_of(scenario):
    return lay_out(scenario, 800, 600, gap=20)[0]


def test_a_map_has_north_up_and_stays_whole_across_the_date_line():
    nodes = (Node("Tokyo", position=(140, 36)), Node("Hawaii", position=(-158, 21)), Node("?"))
    links = (Link("Tokyo", "?", 1), Link("?", "Hawaii", 1))
    points = points_of(Scenario("pacific", nodes, links, geographic=True))
    for axis in (0, 1):
        assert points["Tokyo"][axis] < points["?"][axis] < points["Hawaii"][axis]


@pytest.mark.parametrize("position", [None, (3.0, 3.0)])
def test_nodes_without_useful_coordinates_get_places_of_their_own(position):
    scenario = network("a-b b-c x-y")
    nodes = (*(replace(n, position=position) for n in scenario.nodes), Node("alone"), Node("too"))
    points = points_of(replace(scenario, nodes=nodes))
    assert len({(round(x), round(y)) for x, y in points.values()}) == 7


def test_loads_colour_the_links_and_names_stay_text():
    mesh = load_scenario("mesh")
    odd = replace(mesh, name='"><\x00', nodes=(*mesh.nodes, Node("<b>=x\x01", overlay=True)))
    drawing = ElementTree.fromstring(topology_svg(odd, {("5", "6"): 1.0, ("7", "8"): 0.5}))
    colours = {group[0].text.split("\n")[0]: group.get("fill") for group in drawing.findall("{*}g")}
    assert colours["5 → 6: 6 Mbit/s, 100% used"] != colours["7 → 8: 6 Mbit/s, 50% used"]
    assert "<b>=x " in [label.text for label in drawing.findall("{*}text")]


def test_proposed_nodes_stand_out_from_the_others():
    scenario = with_hosts(network("a-b b-c"), "ac")
    drawing = ElementTree.fromstring(topology_svg(scenario, proposed=["c"]))
    fills = {mark[0].text: mark.get("fill") for mark in drawing.findall("{*}rect[{*}title]")}
    assert fills["a"] == fills["overlay node"] != fills["c"] == fills["proposed"]


def test_a_large_map_names_only_the_ends_of_its_full_links():
    chain = network(" ".join(f"r{n}-r{n + 1}" for n in range(100)))
    nodes = tuple(replace(node, position=(n % 10, n // 10)) for n, node in enumerate(chain.nodes))
    svg = topology_svg(replace(chain, nodes=nodes), {("r4", "r5"): 1.0, ("r7", "r8"): 0.5})
    labels = {label.text for label in ElementTree.fromstring(svg).findall("{*}text")}
    assert labels & set(chain.routers) == {"r4", "r5"}
