"""Small networks written in a line, and the sample files that are kept beside the repository."""

import random
from pathlib import Path

import pytest

from overlayd.network.load import load_scenario
from overlayd.network.scenario import Demand, Link, Node, Scenario

SAMPLES = Path(__file__).parents[3] / "shared" / "topologies"


def sample(name):
    if not (SAMPLES / name).exists():
        pytest.skip(f"{name} is not redistributed; put it in ../shared/topologies")
    return SAMPLES / name


def network(links, overlay="", demands=""):
    """From "a-b:2 b-c", "a c" and "a>c:1". Capacities and rates are 1 unless given."""

    def parts(text, separator):
        for word in text.split():
            ends, _, amount = word.partition(":")
            yield *ends.split(separator), float(amount or 1)

    built = tuple(Link(*part) for part in parts(links, "-"))
    names = dict.fromkeys(end for link in built for end in (link.a, link.b))
    nodes = tuple(Node(name, overlay=name in overlay.split()) for name in names)
    return Scenario("test", nodes, built, tuple(Demand(*part) for part in parts(demands, ">")))


def random_routers(seed, routers=8, demands=1, capacities=(1, 2, 3, 5)):
    """Connected, with demands between routers and no overlay nodes."""
    generator = random.Random(seed)
    pairs = {(generator.randrange(later), later) for later in range(1, routers)}
    while len(pairs) < routers * 1.6:
        pairs.add(tuple(sorted(generator.sample(range(routers), 2))))
    links = " ".join(f"r{a}-r{b}:{generator.choice(capacities):f}" for a, b in sorted(pairs))
    ends = (generator.sample(range(routers), 2) for _ in range(demands))
    return network(links, demands=" ".join(f"r{a}>r{b}" for a, b in ends))


def load_text(directory, name, content):
    path = directory / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(path)


def noted(scenario, words):
    return any(words in note for note in scenario.notes)
