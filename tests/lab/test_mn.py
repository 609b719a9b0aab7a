"""Mininet's own command, with the topologies in mininet_topos/."""

import re
import runpy
import subprocess
import sysconfig

import pytest

from overlayd.network.load import builtin_names
from tests.lab.machine import CHECKOUT

TOPOS = CHECKOUT / "mininet_topos" / "overlayd_topos.py"


def mn(machine, topo, *commands, status=0):
    return machine.run(
        *("env", f"OVERLAYD={sysconfig.get_path('scripts')}/overlayd"),
        *("mn", "--custom", TOPOS, "--controller", "none", "--topo", topo),
        input="".join(f"{command}\n" for command in commands),
        stderr=subprocess.STDOUT,
        status=status,
    ).stdout


def test_every_built_in_scenario_is_a_topology():
    assert set(runpy.run_path(str(TOPOS))["topos"]) == {*builtin_names(), "scenario"}


@pytest.mark.tools("mn", "ping")
def test_daemons_started_at_the_prompt_join_hosts_that_the_underlay_does_not(machine):
    said = mn(
        machine,
        "relay",
        "west ping -c1 -W1 east",
        *(f"{host} overlayd run $LAB/{host}.toml &" for host in ("west", "relay", "east")),
        "west for i in $(seq 60); do ping -c1 -W1 10.77.0.3 >/dev/null && break; sleep .3; done",
        "west ping -c1 -w20 10.77.0.3",
        "r1 tc class show dev r1-eth1",
    )
    assert re.findall(r"(\d) received", said) == ["0", "1"], said
    assert "rate 6Mbit" in said


@pytest.mark.tools("mn", "ping")
def test_an_imported_network_comes_up_with_its_daemons_running(machine):
    said = mn(
        machine,
        "scenario,topozoo/Abilene,overlay=Seattle+Atlanta,start=1",
        "Seattlehost ping -c1 -w20 10.77.0.2",
        "link Seattlehost Seattle down",
        "Atlantahost ping -c1 -W1 Seattlehost",
        "link Seattlehost Seattle up",
        "Seattlehost ping -c1 -w20 Atlantahost",
    )
    assert re.findall(r"(\d) received", said) == ["1", "0", "1"], said
    assert "was scaled by" in said


@pytest.mark.tools("mn")
def test_a_mistake_is_named_and_does_not_set_off_mininets_clean_up(machine):
    said = mn(machine, "mesh,policy=ospf", status=2)
    assert "unknown policy 'ospf'" in said
    assert "Cleaning up" not in said
