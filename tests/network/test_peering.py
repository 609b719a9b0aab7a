from overlayd.network.load import load_scenario
from overlayd.network.paths import tunnels
from overlayd.network.peering import Peering


def test_a_relay_gets_the_rate_control_of_the_destinations_that_it_may_carry():
    scenario = load_scenario("rate-control")
    peers = Peering(scenario, tunnels(scenario)).peers("2")
    assert {peer.name for peer in peers if peer.utility} == {"3", "4"}
