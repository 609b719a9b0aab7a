"""Tells loss that sending less would cure from loss that it would not."""

import math

_EPOCH_PACKETS = 200
_EPOCH_LOSSES = 16
_ALWAYS_TOLERATED = 0.025
_MOST_TOLERATED = 0.1
_FORGETTING = 0.95  # Each epoch, so that a tolerance is tested again.


class LossResponse:
    """Heavy loss asks for a cut. If the loss outlasts the cut it was random, and is tolerated."""

    def __init__(self, packet: float) -> None:
        self.surviving = 1.0  # The fraction delivered in the last epoch.
        self._packet = packet
        self._delivered = 0.0
        self._lost = 0.0
        self._tolerated = 0.0
        self._loss_before_cut: float | None = None
        self._deaf_until = -math.inf

    def wants_cut(self, now: float, delivered: float, lost: float, loop: float) -> bool:
        if now < self._deaf_until:  # These packets left before the last cut.
            return False
        self._delivered += delivered
        self._lost += lost
        total = self._delivered + self._lost
        if total < _EPOCH_PACKETS * self._packet and self._lost < _EPOCH_LOSSES * self._packet:
            return False
        loss = self._lost / total
        self.surviving = 1 - loss
        self._delivered = self._lost = 0.0
        before, self._loss_before_cut = self._loss_before_cut, None
        if before is not None and loss > before / 2:
            self._tolerated = min(1.5 * loss, _MOST_TOLERATED)
        self._tolerated *= _FORGETTING
        if loss <= self._tolerated + _ALWAYS_TOLERATED:
            return False
        self._loss_before_cut = loss
        self._deaf_until = now + loop
        return True
