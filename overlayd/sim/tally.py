"""What became of every packet."""


class Tally:
    """Counts by demand. Background flows follow the scenario's demands in the same lists."""

    def __init__(self, demands: int) -> None:
        self.offered = [0] * demands
        self.delivered = [0] * demands
        self.dropped = [0] * demands
        self.inside = 0

    def offer(self, demand: int, packets: int) -> None:
        self.offered[demand] += packets
        self.inside += packets

    def deliver(self, demand: int) -> None:
        self.delivered[demand] += 1
        self.inside -= 1

    def drop(self, demand: int) -> None:
        self.dropped[demand] += 1
        self.inside -= 1
