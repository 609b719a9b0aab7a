"""Results whose right plots and sentences are known."""

from overlayd.report.results import Experiment, PingSeries, RunResult, Series, TunnelUse

TIMES = [1.0, 2.0]


def run(policy="oorp", estimator=None, load=1.0, rates=(1.0,), pings_ms=(), **fields):
    """Each commodity has a steady rate, and a steady ping if one is given."""
    pings = [
        PingSeries.from_pings(number, [(at, time_ms) for at in TIMES], warm_up=1)
        for number, time_ms in enumerate(pings_ms)
    ]
    return RunResult(
        **{"stable": True, "delivered_fraction": 1.0, "offered": list(rates)} | fields,
        policy=policy,
        estimator=estimator,
        load=load,
        mean_backlog_packets=1.0,
        throughput=list(rates),
        series=Series(times=TIMES, backlog_packets=[1, 1], throughput=[[r, r] for r in rates]),
        pings=pings,
    )


def tunnel(path, rate=1.0, capacity=None):
    capacities = [] if capacity is None else [capacity] * 2
    return TunnelUse(path=list(path), rate=rate, rates=[rate] * 2, capacities=capacities)


def experiment(*runs, **fields):
    """A capacity unit is 10 Mbit/s."""
    commodities = ["a \u2192 b", "c \u2192 d"][: len(runs[0].throughput)]
    return Experiment(
        **{"time_unit": "seconds", "unit_bits_per_s": 10e6, "testbed": "netns"} | fields,
        scenario="made up",
        duration=2,
        warm_up=1,
        commodities=commodities,
        runs=list(runs),
    )
