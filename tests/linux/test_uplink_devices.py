from ipaddress import ip_interface

import pytest

from overlayd.linux.uplinks import Device, Unusable, Uplinks
from overlayd.node.wiring import Path


def device(ifindex, *addresses, up=True, carrier=True):
    return Device(ifindex, up, carrier, tuple(map(ip_interface, addresses)))


DEVICES = {
    "lo": device(1, "192.0.2.99/32"),
    "eth0": device(2, "192.0.2.1/24", "fe80::1/64"),
    "eth1": device(3, "198.51.100.1/24", "2001:db8::1/64"),
    "eth2": device(4, "203.0.113.1/24", "fe80::4/64"),
    "off": device(5, up=False),
    "unplugged": device(6, "10.0.0.1/8", carrier=False),
    "bare": device(7),
}
NAMED = {name: name for name in ("eth0", "eth1", "off", "unplugged", "bare", "gone")}
UPLINKS = Uplinks(NAMED, DEVICES)


def test_an_answer_leaves_by_the_uplink_that_owns_the_address_that_was_called():
    assert UPLINKS.called("198.51.100.1", arrival_ifindex=2) == "eth1"
    assert UPLINKS.called("192.0.2.99", arrival_ifindex=2) == "eth0"
    assert UPLINKS.called("203.0.113.1", arrival_ifindex=4) == "default"
    assert Uplinks({"wan": None}, DEVICES).called("203.0.113.1", 4) == "wan"


@pytest.mark.parametrize(
    ("uplink", "local", "host", "ifindex"),
    [
        ("eth0", None, "192.0.2.7", 2),
        ("eth0", None, "fe80::7", 2),
        ("eth1", "2001:db8::1", "2001:db8::7", 3),
        ("default", "203.0.113.1", "192.0.2.7", 0),
        ("default", "fe80::4", "fe80::7", 4),
    ],
)
def test_the_device_for_a_path(uplink, local, host, ifindex):
    assert UPLINKS.ifindex_for(Path(uplink, local, host, 7447)) == ifindex


@pytest.mark.parametrize(
    ("uplink", "local", "host", "reason"),
    [
        ("gone", None, "192.0.2.7", "there is no interface gone"),
        ("off", None, "192.0.2.7", "off is down"),
        ("unplugged", None, "192.0.2.7", "unplugged has no carrier"),
        ("bare", None, "192.0.2.7", "bare has no address"),
        ("eth0", None, "2001:db8::7", "eth0 has no IPv6 address"),
        ("eth1", "198.51.100.1", "2001:db8::7", "cannot send to an IPv6 address"),
    ],
)
def test_a_path_that_cannot_work_says_why(uplink, local, host, reason):
    with pytest.raises(Unusable, match=reason):
        UPLINKS.ifindex_for(Path(uplink, local, host, 7447))
