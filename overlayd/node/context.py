"""What the parts that handle peers and their handshakes share."""

import random

from overlayd.congestion.token_bucket import TokenBucket
from overlayd.node.drops import Drops
from overlayd.node.outbox import Outbox
from overlayd.node.settings import NodeSettings
from overlayd.node.timers import Timers

REDIALS_PER_S = 6
REDIAL_BURST = 30


class Context:
    """The node's present settings, its outputs and its timers."""

    def __init__(self, settings: NodeSettings, seed: int | None) -> None:
        self.settings = settings
        self.outbox = Outbox()
        self.drops = Drops()
        self.timers = Timers()
        self.rng = random.Random(seed)  # For ties and timers; never for anything secret.
        self.redials = TokenBucket(REDIALS_PER_S, REDIAL_BURST)

    def configure(self, settings: NodeSettings) -> None:
        self.settings = settings
        self.outbox.configure(settings)
