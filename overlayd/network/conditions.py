"""What makes one direction of a link behave like a real access link, as data."""

from dataclasses import dataclass, field
from pathlib import Path

TRACE_PACKET_BYTES = 1500  # What one line of a capacity trace may send, as in Mahimahi.
DELAY_TRACE_STEP_S = 0.010


@dataclass(frozen=True)
class Recipe:
    """What one direction of a generated link is made from, besides its mean rate."""

    kind: str
    seed: int
    up: bool
    """Whether it leads away from the subscriber."""
    duration_s: float


@dataclass(frozen=True)
class Recording:
    """The files that one direction's traces were read from."""

    capacity_file: Path | None
    delay_file: Path | None
    capacity_trace_ms: tuple[int, ...] = field(repr=False)
    """As the file has it, before any scaling."""


@dataclass(frozen=True)
class Conditions:
    """The defaults are a steady link. Traces repeat when they end."""

    capacity_trace_ms: tuple[int, ...] = ()
    """The time of each chance to send. It replaces the link's constant capacity."""
    delay_trace_s: tuple[float, ...] = ()
    """The one-way delay during each `DELAY_TRACE_STEP_S`. It replaces the link's delay."""
    jitter_s: float = 0.0
    """The mean of an exponential delay after the queue. Packets keep their order."""
    slot_s: float = 0.0
    """The queue is served only at random instants, this far apart on average."""
    loss_burst_packets: float = 1.0
    """The mean length of a run of losses. The link's overall loss rate stays the same."""
    policer_bits_per_s: float | None = None
    """Traffic above this rate is dropped at once, with no queue to warn of it."""
    codel: bool = False
    """The queue is managed by CoDel, and not only by its size."""
    origin: Recipe | Recording | None = field(default=None, compare=False)
    """Where the traces came from, so that they can be scaled, and named in a scenario file."""
