"""A scenario's links as models, and the events that change them."""

import math
import random
from collections.abc import Iterable

from overlayd.network.link_model import LinkModel
from overlayd.network.scenario import Direction, Event, Hop, NodePath, Scenario, hops
from overlayd.sim.nodes.channel import PLAIN_MTU
from overlayd.sim.nodes.clock import Clock
from overlayd.sim.nodes.fabric import ETHERNET_BYTES, Way

LARGEST_FRAME_BYTES = PLAIN_MTU + ETHERNET_BYTES


def model_of(direction: Direction, unit_bits_per_s: float, seed: int) -> LinkModel:
    rate = direction.capacity * unit_bits_per_s / 8
    return LinkModel(
        rate,
        direction.delay_s,
        buffer_bytes=max(rate * direction.buffer_s, 2 * LARGEST_FRAME_BYTES),
        loss=direction.loss,
        mtu=LARGEST_FRAME_BYTES,
        conditions=direction.conditions,
        seed=seed,
    )


class Links:
    """Each direction has its own seed, so that what one link draws leaves the others alone."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self.unit_bytes_per_s = scenario.unit_bits_per_s / 8
        self.models: dict[Hop, LinkModel] = {}
        seeds = random.Random(f"links/{seed}")
        for link in scenario.links:
            for hop in (link.a, link.b), (link.b, link.a):
                direction, own_seed = scenario.direction(hop), seeds.getrandbits(64)
                self.models[hop] = (
                    model_of(direction, scenario.unit_bits_per_s, own_seed)
                    if hop in scenario.capacities
                    else LinkModel(delay_s=direction.delay_s, mtu=LARGEST_FRAME_BYTES)
                )

    def way(self, path: NodePath) -> Way:
        return [self.models[hop] for hop in hops(path)]

    def start(self, clock: Clock) -> None:
        """Traces and events count their time from now."""
        for model in self.models.values():
            model.start_traces(clock.now)
        for event in self._scenario.events:
            clock.at(clock.now + event.at_s, self._apply, event)

    def queue_bytes(self, now: float, among: Iterable[Hop]) -> int:
        return sum(self.models[hop].queue_bytes(now) for hop in among)

    def capacities(self) -> dict[Hop, float]:
        """In units, as events have left them. That of a trace is its mean."""
        models = ((hop, self.models[hop]) for hop in self._scenario.capacities)
        return {hop: model.up * model.rate / self.unit_bytes_per_s for hop, model in models}

    def capacity_between(self, hop: Hop, since: float, until: float) -> float:
        """In units, over a period that has just ended."""
        model = self.models[hop]
        policer = model.conditions.policer_bits_per_s
        rate = model.capacity_bytes(since, until) / (until - since)
        limit = math.inf if policer is None else policer / 8
        return model.up * min(rate, limit) / self.unit_bytes_per_s

    def _apply(self, event: Event) -> None:
        for hop in (event.a, event.b), (event.b, event.a):
            model, carries_data = self.models[hop], hop in self._scenario.capacities
            if event.capacity is not None and carries_data:
                model.rate = event.capacity * self.unit_bytes_per_s
            if event.loss is not None and carries_data:
                model.loss = event.loss
            if event.delay_s is not None:
                model.delay_s = event.delay_s
            if event.up is not None:
                model.up = event.up
