import math
from dataclasses import astuple

import pytest

from overlayd.errors import InputError
from overlayd.report.sweep import expand_runs


def runs(policies=(), estimators=(), loads=()):
    own = [("obp", None), ("oorp", "oracle")]
    return [astuple(run) for run in expand_runs(policies, estimators, loads, own, [0.8])]


def test_no_options_give_the_scenarios_own_comparison():
    assert runs() == [("obp", None, 0.8), ("oorp", "oracle", 0.8)]
    assert runs(loads=[0.5]) == [("obp", None, 0.5), ("oorp", "oracle", 0.5)]


def test_an_estimator_implies_oorp_and_oorp_the_default_estimator():
    assert runs(estimators=["Delay"]) == [("oorp", "delay", 0.8)]
    assert runs(policies=["OORP"]) == [("oorp", "delay-window", 0.8)]


def test_only_distinct_combinations_run():
    assert runs(["bp", "BP", "centralized", "oorp"], ["delay", "oracle"], [1, 1.0]) == [
        ("bp", None, 1),
        ("centralized", None, 1),
        ("oorp", "delay", 1),
        ("oorp", "oracle", 1),
    ]


def test_an_unused_estimator_is_checked_and_pointed_out(capsys):
    assert runs(["bp"], ["oracle"]) == [("bp", None, 0.8)]
    assert "no effect" in capsys.readouterr().err
    with pytest.raises(InputError, match="delay-probe"):
        runs(["bp"], ["orakel"])


@pytest.mark.parametrize("load", [-0.1, math.nan, math.inf, 1e9])
def test_an_impossible_load_is_refused(load):
    with pytest.raises(InputError, match="from 0 to 100"):
        runs(loads=[load])
