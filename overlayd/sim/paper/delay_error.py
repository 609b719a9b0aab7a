"""The paper's example of a delay that says little about a queue."""

from dataclasses import dataclass

from overlayd.sim.prices import chain
from overlayd.sim.settings import Settings
from overlayd.sim.simulation import Simulation

BURST_SLOTS = 100


@dataclass(frozen=True)
class EstimateTrace:
    """One value for each slot."""

    queue: list[int]
    estimate: list[float]


def trace_burst(estimator: str) -> EstimateTrace:
    """Feed a queue of rate 1 at rate 2 for `BURST_SLOTS`, and then leave it alone."""
    # Backpressure ignores the estimate, so the burst goes out as it arrives.
    simulation = Simulation(chain(2, 1), Settings("bp", estimator, load=0))
    (tunnel,) = simulation.tunnels
    trace = EstimateTrace([], [])
    for slot in range(3 * BURST_SLOTS):
        if slot < BURST_SLOTS:
            simulation.tally.offer(0, 2)
            for _ in range(2):
                simulation.nodes[tunnel.path[0]].receive(0)
        simulation.step()
        trace.queue.append(tunnel.true_backlog())
        trace.estimate.append(tunnel.estimator.backlog(slot))
    return trace
