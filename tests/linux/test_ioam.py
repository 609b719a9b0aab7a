import struct

from hypothesis import given
from hypothesis import strategies as st

from overlayd.linux import ioam


def stamped(depths):
    """A trace as routers leave it: filled from the end, with less room left."""
    header = bytearray(ioam.blank_trace())
    for depth in depths:
        header[11] -= 1
        struct.pack_into("!I", header, 16 + 4 * header[11], depth)
    return bytes(header)


def test_a_blank_trace_is_a_whole_header_with_no_depth():
    header = ioam.blank_trace()
    assert len(header) == 8 * (header[1] + 1)
    assert ioam.queued_bytes(header) is None


@given(st.lists(st.integers(0, 2**32 - 2), min_size=1, max_size=ioam.MAX_ROUTERS))
def test_depths_add_up(depths):
    assert ioam.queued_bytes(stamped(depths)) == sum(depths)


def test_a_router_that_does_not_know_its_depth_is_left_out():
    assert ioam.queued_bytes(stamped([2**32 - 1, 7])) == 7
    assert ioam.queued_bytes(stamped([2**32 - 1])) is None


def test_the_trace_of_another_namespace_is_ignored():
    header = bytearray(stamped([5]))
    header[9] ^= 1
    assert ioam.queued_bytes(bytes(header)) is None


@given(st.integers(0, 80), st.integers(0, 80), st.binary(max_size=8))
def test_a_damaged_header_never_raises(at, length, noise):
    header = stamped([1, 2, 3])
    depth = ioam.queued_bytes((header[:at] + noise + header[at + len(noise) :])[:length])
    assert depth is None or depth >= 0
