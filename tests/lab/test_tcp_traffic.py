import time

import pytest

from overlayd.benchmarks.speed.networks import SHAPED, SINK, SOURCE, build
from overlayd.benchmarks.speed.tunnels.bare import Bare
from overlayd.lab.traffic.flows import Flow
from overlayd.lab.traffic.tcp import TcpTraffic, Transfer

REPORT = """\
[  5] local 10.0.0.2 port 5201 connected to 10.0.0.1 port 40000
[ ID] Interval           Transfer     Bitrate
[  5]   0.00-0.25   sec   122 KBytes  4000 Kbits/sec
[ 18]   0.00-0.25   sec  61.0 KBytes  2000 Kbits/sec
[SUM]   0.00-0.25   sec   183 KBytes  6000 Kbits/sec
[  5]   0.25-0.75   sec  0.00 Bytes  0.00 Kbits/sec
[ 18]   0.25-0.75   sec   238 MBytes  4000000 Kbits/sec
[SUM]   0.25-0.75   sec   238 MBytes  4000000 Kbits/sec
[  5]   0.00-0.75   sec   122 KBytes  1333 Kbits/sec                  receiver
[ 18]   0.75-1.00   sec  61.0 KBy"""


def test_flows_are_added_up_and_totals_and_half_lines_left_out():
    assert Transfer.from_report(REPORT).intervals == [(0, 0.25, 187_500), (0.25, 0.75, 250e6)]


@pytest.mark.root
@pytest.mark.tools("ip", "tc", "setpriv", "iperf3")
def test_a_transfer_is_known_even_if_the_receiver_crashes_when_it_is_stopped(tmp_path, monkeypatch):
    with build(SHAPED, tmp_path) as network:
        bare = Bare(network, ())
        bare.start()
        traffic = TcpTraffic(network, Flow(SOURCE, SINK, bare.sink_address), 0)
        traffic.start(2, flows=2)
        time.sleep(2)
        for child in network.processes.running:
            monkeypatch.setattr(child.popen, "terminate", child.popen.kill)
        assert 5e6 < traffic.finish().bits_per_s(0.5, 2) < 25e6
