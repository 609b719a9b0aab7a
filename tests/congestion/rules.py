"""Runs a case twice: as overlayd is, and with one rule switched off."""

from dataclasses import replace

import pytest

from overlayd.congestion.delay_window import DelayWindow


def with_and_without(case, constant=None, value=None, **tuning):
    """Switch it off with a `value` for a constant of overlayd, or with fields of `Tuning`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DelayWindow, "tuning", replace(DelayWindow.tuning, **tuning))
        if constant:
            patch.setattr(f"overlayd.{constant}", value)
        without = case()
    return case(), without
