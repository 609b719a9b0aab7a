from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6

from overlayd.dissect.layers import Overlay, PriorityProbe, Sealed
from overlayd.stamp.probes import shape_of, stamped

IPV4 = IP(src="192.0.2.1", dst="192.0.2.7", tos=0xC0)
IPV6 = IPv6(src="2001:db8::1", dst="2001:db8::7", tc=0xC0, fl=77)


@given(
    st.sampled_from([IPV4, IPV6]),
    st.binary(min_size=20, max_size=20),
    st.integers(0, 2**32 - 1),
    st.integers(0, 2**32 - 1),
)
def test_stamping_gives_the_packet_that_scapy_would_build(ip, encrypted, before, added):
    def probe(routers, backlog_bytes):
        fields = {"encrypted": encrypted, "routers": routers, "backlog_bytes": backlog_bytes}
        return bytes(ip / UDP(sport=5, dport=6) / Overlay() / PriorityProbe(tunnel=9, **fields))

    assert shape_of(probe(1, before))
    assert stamped(probe(1, before), added) == probe(2, min(before + added, 2**32 - 1))


def test_a_probe_without_a_checksum_gets_none():
    probe = bytes(IPV4 / UDP(chksum=0) / Overlay() / PriorityProbe())
    assert IP(stamped(probe, 5))[UDP].chksum == 0


def test_nothing_else_is_taken_for_a_probe():
    probe = UDP() / Overlay() / PriorityProbe()
    others = [
        IPV4 / UDP() / Overlay() / Sealed(use=1, encrypted=bytes(25)),
        IPV4 / UDP() / Overlay() / PriorityProbe(use=0),
        IPV4 / probe / b"x",
        IP(**IPV4.fields | {"tos": 0}) / probe,
        IP(**IPV4.fields | {"frag": 3}) / probe,
        IP(**IPV4.fields | {"proto": 6}) / probe,
    ]
    assert [shape_of(bytes(packet)) for packet in others] == [None] * len(others)
