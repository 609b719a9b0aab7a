import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlayd.sim.link import PROBE, Link


class Route:
    def __init__(self):
        self.lost = []

    def lose(self, packet):
        self.lost.append(packet[3])


def filled(count, capacity=1, delay=0, loss=0.0, buffer=math.inf):
    link, route = Link(capacity, delay, loss, buffer, random.Random(1)), Route()
    for number in range(count):
        link.accept((route, 0, 0, number))
    return link, route


def numbers(packets):
    return [packet[3] for packet in packets]


@given(st.sampled_from([0.1, 1 / 3, 0.7, 1, 2.5, 10 / 3]), st.integers(1, 100))
def test_a_busy_link_sends_its_capacity_in_order(capacity, slots):
    link, _ = filled(400, capacity)
    sent = [number for now in range(slots) for number in numbers(link.serve(now))]
    assert sent == list(range(math.ceil(round(capacity * slots, 6))))


def test_an_idle_link_saves_nothing_up():
    link, _ = filled(10, capacity=2)
    assert numbers(link.serve(1000)) == [0, 1]


def test_a_probe_waits_its_turn_and_takes_neither_capacity_nor_room():
    link, route = filled(2, buffer=3)
    link.accept((route, PROBE, 0, "probe"))
    link.accept((route, 0, 0, 2))
    assert (link.held, route.lost) == (3, [])
    assert [numbers(link.serve(now)) for now in range(3)] == [[0], [1, "probe"], [2]]


def test_a_full_buffer_drops_the_newest():
    link, route = filled(5, buffer=3)
    assert (link.count_packets(), route.lost) == (3, [3, 4])


def test_delay_holds_packets_without_costing_capacity():
    link, _ = filled(3, delay=2)
    assert [numbers(link.serve(now)) for now in range(3)] == [[], [], [0]]
    assert (link.held, link.count_packets()) == (0, 2)


def test_loss_takes_its_share_and_a_dead_link_takes_all():
    link, route = filled(3000, capacity=2000, loss=0.25)
    assert len(link.serve(0)) == pytest.approx(1500, rel=0.05)
    link.up = False
    assert link.serve(1) == []
    assert route.lost[-1000:] == list(range(2000, 3000))
