import itertools
import statistics
import subprocess
import sys

import pytest

from overlayd.network.conditions import Conditions
from overlayd.network.link_model import Drop, LinkModel


def offer(link, gap_s, count, size_bytes=1000):
    """Each packet's time in and time out."""
    return [(n * gap_s, link.cross(n * gap_s, size_bytes)) for n in range(count)]


def test_a_steady_link_serialises_queues_and_overflows():
    link = LinkModel(1e6, 0.01, buffer_bytes=3000)
    assert [link.cross(0, 1000) for _ in range(4)] == pytest.approx([0.011, 0.012, 0.013, None])
    assert link.drops == {Drop.OVERFLOW: 1}
    assert (link.queue_bytes(0.0015), link.queue_packets(0.0015)) == (2000, 2)
    assert link.queue_s(0.0015) == pytest.approx(0.0015)
    assert (link.queue_bytes(1), link.carried_bytes) == (0, 3000)


def test_a_buffer_may_be_given_as_a_time():
    link = LinkModel(1e6, buffer_s=0.0025)
    assert sum(link.cross(0, 1000) is not None for _ in range(10)) == 3


def test_settings_change_while_it_runs_and_order_is_kept():
    link = LinkModel(delay_s=0.1, mtu=1200)
    assert (link.cross(0, 1200), link.cross(0, 1201)) == (0.1, None)
    link.delay_s = 0.01
    assert link.cross(0.01, 100) == 0.1
    link.up = False
    assert link.cross(1, 100) is None
    link.up, link.rate = True, 0
    assert link.cross(1, 100) is None
    assert link.drops == {Drop.TOO_BIG: 1, Drop.DOWN: 2}


def test_a_capacity_trace_repeats_and_shares_a_chance_only_among_waiting_packets():
    link = LinkModel(conditions=Conditions(capacity_trace_ms=(2, 2, 10)))
    assert [link.cross(0, 1000) for _ in range(5)] == pytest.approx([0.002] * 3 + [0.01, 0.012])
    assert link.cross(0.0125, 100) == pytest.approx(0.02)
    assert link.capacity_bytes(0.001, 1.001) == 300 * 1500


def test_traces_restart_at_an_offset():
    conditions = Conditions(capacity_trace_ms=(5, 15, 100), delay_trace_s=(0.1, 0.2, 0.3))
    link = LinkModel(conditions=conditions)
    link.start_traces(1000.0, offset_s=0.01)
    assert link.cross(1000.0, 1500) == pytest.approx(1000.205)


def test_a_trace_of_no_length_is_refused():
    with pytest.raises(ValueError, match="millisecond"):
        LinkModel(conditions=Conditions(capacity_trace_ms=(0,)))


def test_jitter_has_its_mean_keeps_order_and_follows_the_seed():
    def times(gap_s, seed):
        return offer(LinkModel(conditions=Conditions(jitter_s=0.008), seed=seed), gap_s, 3000)

    assert statistics.mean(out - at for at, out in times(1, 1)) == pytest.approx(0.008, rel=0.1)
    assert all(a[1] <= b[1] for a, b in itertools.pairwise(times(0.0005, 1)))
    assert times(1, 1) == times(1, 1) != times(1, 2)


@pytest.mark.parametrize("trace_ms", [(), (3, 3)])
def test_slots_keep_the_capacity_and_deliver_in_bursts(trace_ms):
    link = LinkModel(1e6, conditions=Conditions(trace_ms, slot_s=0.008))
    times = [link.cross(0, 1000) for _ in range(3000)]
    assert times[-1] == pytest.approx(3, rel=0.01)
    assert times[-1] / len(set(times)) == pytest.approx(0.008, rel=0.15)


@pytest.mark.parametrize("gap_s", [0.02, 1])
def test_a_lone_packet_waits_for_a_grant(gap_s):
    times = offer(LinkModel(conditions=Conditions(slot_s=0.009)), gap_s, 2000)
    assert statistics.mean(out - at for at, out in times) == pytest.approx(0.006, rel=0.1)


@pytest.mark.parametrize(("burst", "mean_run"), [(1, 1 / 0.9), (5, 5)])
def test_bursts_leave_the_loss_rate_alone(burst, mean_run):
    link = LinkModel(loss=0.1, conditions=Conditions(loss_burst_packets=burst))
    lost = [out is None for _, out in offer(link, 0.001, 50_000)]
    runs = [len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost]
    assert statistics.mean(lost) == pytest.approx(0.1, rel=0.1)
    assert statistics.mean(runs) == pytest.approx(mean_run, rel=0.1)


def test_a_policer_passes_its_rate_and_its_bucket_with_no_delay():
    link = LinkModel(conditions=Conditions(policer_bits_per_s=8e6))
    assert all(out in (at, None) for at, out in offer(link, 0.0005, 2000))
    assert link.carried_bytes == pytest.approx(1.1e6, rel=0.01)


def test_codel_drops_only_from_a_standing_queue():
    calm, busy = (LinkModel(1e6, conditions=Conditions(codel=True)) for _ in range(2))
    offer(calm, 0.0011, 5000)
    at, out = next(pair for pair in reversed(offer(busy, 0.00098, 10_000)) if pair[1])
    assert not calm.drops
    assert set(busy.drops) == {Drop.CODEL}
    assert out - at < 0.03  # It would be 0.2 s in a plain FIFO.


def test_it_needs_only_the_standard_library():
    code = "import sys, overlayd.network.link_model; print({'numpy', 'networkx'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_probe_overtakes_the_queue_but_not_an_outage():
    link = LinkModel(1e3, 0.01)
    link.cross(0, 1000)
    assert link.overtake(0) == 0.01
    link.up = False
    assert link.overtake(0) is None
