"""Decides whether to ping, when the user has not said."""

from collections.abc import Sequence
from dataclasses import replace

from overlayd.errors import OverlaydError
from overlayd.lab.processes import find_tool
from overlayd.lab.traffic import ping
from overlayd.lab.trial import Traffic, Trial
from overlayd.lab.workload import MOST_PINGED_DEMANDS
from overlayd.network.scenario import Scenario
from overlayd.protocol import wire
from overlayd.report.stability import TOLERATED_SHORTFALL

_FRAME_BYTES = (
    ping.PACKET_BYTES + wire.DIRECT_OVERHEAD_BYTES + wire.outer_bytes("::") + wire.ETHERNET_BYTES
)


def with_harmless_pings(scenario: Scenario, trials: Sequence[Trial]) -> list[Trial]:
    """All the trials of a sweep ping or none does, so that they stay comparable."""
    pings = all(trial.traffic is not Traffic.POISSON for trial in trials) or (
        _has_ping() and not _would_disturb(scenario, trials)
    )
    return [replace(trial, ping=pings) for trial in trials]


def _would_disturb(scenario: Scenario, trials: Sequence[Trial]) -> bool:
    """Open-loop traffic is run close to the links' limit, where small additions tell."""
    if any(demand.utility for demand in scenario.demands):
        return True  # Rate control would count the pings against the source, and refuse most.
    if any(trial.estimator == "delay" for trial in trials):
        return True  # Pings would be the probes that this estimator is defined not to have.
    pingers = min(len(scenario.demands), MOST_PINGED_DEMANDS)
    bits_per_s = pingers * 8 * _FRAME_BYTES / ping.OPEN_LOOP_PERIOD_S
    slowest_bits_per_s = min(scenario.capacities.values()) * scenario.unit_bits_per_s
    # Even if they all met on the slowest link, they could not make a run unstable by themselves.
    return bits_per_s > TOLERATED_SHORTFALL * slowest_bits_per_s


def _has_ping() -> bool:
    try:
        find_tool("ping")
    except OverlaydError:
        return False
    return True
