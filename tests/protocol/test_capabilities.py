import pytest

from overlayd.protocol import capabilities, wire


@pytest.mark.parametrize("dialled", [False, True])
@pytest.mark.parametrize("size", [0, 1200])
def test_a_probe_tells_ours_and_keeps_its_released_meaning(dialled, size):
    body = capabilities.probe(1.0, dialled).ljust(size, b"\0")
    assert capabilities.read(body) == capabilities.Capability.DROPS_COPIES
    assert (body[0] >> 4, bool(body[0] & wire.DIALLED)) == (wire.PROBE, dialled)


@pytest.mark.parametrize("argument", [0, wire.DIALLED])
@pytest.mark.parametrize("padding", [b"", bytes(100), b"\xff" * 100], ids=["none", "zeros", "ones"])
def test_a_released_probe_has_none(argument, padding):
    assert not capabilities.read(wire.lead(wire.PROBE, argument, 1.0) + padding)


def test_a_field_that_is_cut_short_has_none():
    assert not capabilities.read(capabilities.probe(1.0, True)[:-1])


def test_those_of_a_later_release_are_ignored():
    assert capabilities.read(capabilities.probe(1.0, True)[:-2] + b"\xff\xff") == capabilities.OWN
