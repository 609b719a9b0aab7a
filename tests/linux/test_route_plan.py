from ipaddress import IPv4Address, IPv4Network, ip_address, ip_interface, ip_network

from hypothesis import given
from hypothesis import strategies as st

from overlayd.linux.route_plan import MAIN_TABLE, NO_TABLE, NetworkSet, Route, plan_routes

networks = st.builds(
    lambda top, length: IPv4Network((top << 27, length), strict=False),
    st.integers(0, 31),
    st.integers(0, 5),
)
addresses = st.integers(0, 31).map(lambda top: IPv4Address(top << 27))


def longest(candidates, address):
    matches = [network for network in candidates if address in network]
    return max(matches, key=lambda network: network.prefixlen, default=None)


def look_up(address, routes, rules, host_routes, is_ours):
    """The route that the kernel's rules would pick."""
    tables = {MAIN_TABLE: set(host_routes), NO_TABLE: set()}
    for route in routes:
        tables.setdefault(route.table, set()).add(route.network)
    for rule in [] if is_ours else sorted(rules, key=lambda rule: rule.priority):
        found = longest(tables[rule.table], address)
        if found and (rule.suppress_length is None or found.prefixlen > rule.suppress_length):
            return found
    return longest(tables[MAIN_TABLE], address)


@given(st.sets(networks), st.sets(networks), addresses, addresses)
def test_the_longest_prefix_wins_but_our_datagrams_stay_outside(ours, others, endpoint, address):
    host_routes = others - ours
    guarded = frozenset(NetworkSet(ours).covering(endpoint))
    routes, rules = plan_routes(ours, guarded, (), 7447)
    assert look_up(address, routes, rules, host_routes, False) == longest(ours | others, address)
    assert look_up(endpoint, routes, rules, host_routes, True) == longest(host_routes, endpoint)


def test_ordinary_networks_need_no_rule_and_use_the_nearest_address():
    own = [ip_interface("10.77.0.1/24"), ip_interface("10.78.0.1/24")]
    near, far = ip_network("10.78.0.2/32"), ip_network("192.168.0.0/24")
    routes, rules = plan_routes([near, far], frozenset(), own, 7447)
    assert routes == {Route(near, MAIN_TABLE, own[1].ip), Route(far, MAIN_TABLE)}
    assert rules == set()


def test_a_network_covers_only_its_own_version():
    everything = NetworkSet([ip_network("::/0")])
    assert everything.covering(ip_address("10.0.0.1")) == []
    assert everything.covering(ip_address("fd00::1")) == [ip_network("::/0")]
