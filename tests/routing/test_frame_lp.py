import pytest

from overlayd.routing.frame_lp import frame_rates

LINKS = {"both": ["x", "y"], "left": ["x"], "right": ["y"]}


@pytest.mark.parametrize(
    ("weight", "rates"),
    [(5, {("left", "k"): 1, ("right", "k"): 2}), (7, {("both", "k"): 1, ("right", "k"): 1})],
)
def test_a_long_tunnel_must_outweigh_all_that_it_displaces(weight, rates):
    weights = {("both", "k"): weight, ("left", "k"): 3, ("right", "k"): 3, ("right", "m"): 2}
    assert frame_rates(weights, LINKS, {"x": 1, "y": 2}) == pytest.approx(rates)


def test_nothing_goes_uphill_or_over_a_link_that_background_traffic_fills():
    assert frame_rates({("left", "k"): -1, ("right", "k"): 0}, LINKS, {"x": 1, "y": 1}) == {}
    assert frame_rates({("both", "k"): 4}, LINKS, {"x": -0.5, "y": 1}) == {}
