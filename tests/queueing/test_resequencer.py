import math

from hypothesis import given
from hypothesis import strategies as st

from overlayd.queueing.resequencer import SEQUENCE_RANGE, HoldBudget, Resequencer


def no_copies(count):
    raise AssertionError(f"{count} packets were taken for copies")


def make(limit_bytes=1 << 20, drop_copies=no_copies):
    out, budget = [], HoldBudget(limit_bytes)
    return Resequencer(8, budget, out.extend, drop_copies), out, budget


@given(st.permutations([(flow, number) for flow in range(3) for number in range(8)]))
def test_any_arrival_order_comes_out_in_order_within_each_flow(arrivals):
    resequencer, out, budget = make()
    for flow, number in arrivals:
        resequencer.push(flow, number, 1, [bytes([flow, number])], 0.0, 1.0)
    for flow in range(3):
        assert [frame[1] for frame in out if frame[0] == flow] == list(range(8))
    assert budget.free_bytes == 1 << 20


def test_a_gap_holds_only_its_own_flow_and_only_until_its_deadline():
    resequencer, out, _ = make()
    assert resequencer.push(0, 1, 1, [b"early"], 0.0, 0.05) == 0.05
    resequencer.push(1, 0, 1, [b"other"], 0.01, 0.05)
    assert (resequencer.expire(0.049), out) == (0.05, [b"other"])
    assert resequencer.expire(0.05) == math.inf
    resequencer.push(0, 0, 1, [b"late"], 0.06, 0.05)
    assert (out, resequencer.late_packets) == ([b"other", b"early", b"late"], 1)


def test_order_holds_across_the_wrap():
    resequencer, out, _ = make()
    for step in range(4):
        resequencer.push(0, step * SEQUENCE_RANGE // 4, SEQUENCE_RANGE // 4 - (step == 3), [], 0, 1)
    resequencer.push(0, 0, 1, [b"second"], 0, 1)
    resequencer.push(0, SEQUENCE_RANGE - 1, 1, [b"first"], 0, 1)
    assert out == [b"first", b"second"]


def test_a_full_budget_gives_up_gaps_and_loses_nothing():
    resequencer, out, budget = make(10_000)
    for number in range(1, 200, 2):
        resequencer.push(0, number, 1, [bytes(1000)], 0.0, 9.0)
        assert budget.free_bytes >= 0
    resequencer.restart()
    assert len(out) == 100


PACKETS = [(flow, number) for flow in range(2) for number in range(8)]
with_copies = st.lists(st.sampled_from(PACKETS)).flatmap(
    lambda more: st.permutations(PACKETS + more)
)


@given(with_copies, st.sampled_from([0, 1.5, 4, 1000]))
def test_each_packet_is_delivered_once_however_late_or_often_it_comes(arrivals, wait_s):
    copies = []
    resequencer, out, budget = make(drop_copies=copies.append)
    for now, (flow, number) in enumerate(arrivals):
        resequencer.expire(now)
        resequencer.push(flow, number, 1, [bytes([flow, number])], now, wait_s)
    assert sorted(map(tuple, out)) == PACKETS
    assert sum(copies) == len(arrivals) - len(PACKETS)
    overtaken = [
        frame
        for place, frame in enumerate(out)
        if any(other[0] == frame[0] and other > frame for other in out[:place])
    ]
    assert resequencer.late_packets == len(overtaken)
    assert budget.free_bytes == 1 << 20


def test_a_gap_that_was_given_up_admits_each_of_its_packets_once():
    copies = []
    resequencer, out, _ = make(drop_copies=copies.append)
    for number in 3, 1, 1, 0, 2, 3, 0:
        resequencer.push(0, number, 1, [bytes([number])], 0.0, 0.0)
    assert (b"".join(out), copies) == (bytes([3, 1, 0, 2]), [1, 1, 1])
