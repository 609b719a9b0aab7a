"""Sends at the rates that a controller has set, in whole packets."""

from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class RateFollower(Generic[Key]):
    """Follows a rate for each key, such as a (tunnel, commodity) pair, carrying fractions over."""

    def __init__(self) -> None:
        self._rates: dict[Key, float] = {}
        self._debts: dict[Key, float] = {}

    def set_rates(self, rates: Mapping[Key, float]) -> None:
        """Debts outlive a frame, or every change of plan would grant a free packet."""
        self._rates = {key: rate for key, rate in rates.items() if rate > 0}

    def forget(self, is_gone: Callable[[Key], bool]) -> None:
        """Drop what is kept for tunnels or commodities that no longer exist."""
        self._rates = {key: rate for key, rate in self._rates.items() if not is_gone(key)}
        self._debts = {key: debt for key, debt in self._debts.items() if not is_gone(key)}

    def advance(self, elapsed: float, send: Callable[[Key, float], float]) -> None:
        """`send(key, limit)` returns what it spent; its last packet may pass the limit.

        What is overdrawn is paid back. What is left unused is lost, so no burst builds up.
        """
        for key, rate in self._rates.items():
            credit = rate * elapsed - self._debts.pop(key, 0.0)
            if credit > 0:
                credit -= send(key, credit)
            if credit < 0:
                self._debts[key] = -credit
