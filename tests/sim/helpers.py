"""A simulation in one call."""

from functools import cache

from overlayd import plugins
from overlayd.network.load import load_scenario
from overlayd.sim.measure import simulate
from overlayd.sim.settings import Settings

ROUTINGS = ("bp", "obp", "centralized", *plugins.ESTIMATOR_NAMES)

built_in = cache(load_scenario)


def settings(routing, load, slots, **options):
    """`routing` is a policy that takes no estimator, or an estimator for OORP."""
    names = (routing, None) if routing in plugins.POLICY_NAMES else ("oorp", routing)
    return Settings(*names, load=load, slots=slots, **options)


def run(scenario, routing, load, slots=2000, **options):
    scenario = built_in(scenario) if isinstance(scenario, str) else scenario
    return simulate(scenario, settings(routing, load, slots, **options))


def tunnel_rates(result):
    return {" ".join(tunnel.path): tunnel.rate for tunnel in result.tunnels}
