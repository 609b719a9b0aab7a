import runpy

import pytest

from overlayd.errors import InputError
from overlayd.network.load import load_scenario, scenario_from_topo
from overlayd.network.scenario import Link

pytestmark = pytest.mark.tools("mn")

CUSTOM = """\
from mininet.node import Node
from mininet.topo import Topo

class LinuxRouter(Node):
    pass

class Dumbbell(Topo):
    def build(self, bw=10):
        print("building")
        router, switch = self.addNode("r1", cls=LinuxRouter), self.addSwitch("s1")
        self.addLink(self.addHost("h1"), router)
        self.addLink(router, switch, bw=bw, delay="5ms", loss=1, max_queue_size=100)
        self.addLink(switch, self.addHost("h2"), bw=50)

topos = {"dumbbell": Dumbbell}
"""


@pytest.fixture
def custom(tmp_path):
    (path := tmp_path / "mine.py").write_text(CUSTOM)
    return path


def test_a_custom_file_and_its_object_give_the_same(custom, capsys):
    scenario = load_scenario(custom)
    assert capsys.readouterr().out == ""
    assert scenario.overlay_nodes == ("h1", "h2")
    assert scenario.link("r1", "s1") == Link(
        "r1", "s1", 10, delay_s=0.005, loss=0.01, buffer_s=0.12
    )
    assert scenario.link("h1", "r1").capacity > 50
    assert scenario_from_topo(runpy.run_path(str(custom))["Dumbbell"](), "mine") == scenario


def test_arguments_as_mn_takes_them(custom):
    assert load_scenario(f"{custom}:dumbbell,bw=2").link("r1", "s1").capacity == 2


def test_errors_name_the_choices_or_the_line(custom):
    with pytest.raises(InputError, match=r"name one of its topologies: mine\.py:dumbbell"):
        load_scenario(f"{custom}:star")
    custom.write_text(CUSTOM.replace('print("building")', "1 / 0"))
    with pytest.raises(InputError, match=r"mine\.py: line 9: ZeroDivisionError"):
        load_scenario(custom)
