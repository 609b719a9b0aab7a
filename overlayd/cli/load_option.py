"""`--load`, as every command takes it."""

from typing import Any

import typer

from overlayd.errors import InputError


def parse_load(value: str | float) -> float:
    """A multiple or a percentage. Each experiment checks the range."""
    text = str(value).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise InputError(
            f"--load {text!r} is not understood; give a multiple of the demands, as in 0.9 or 90%"
        ) from None
    # Rounding makes 33.3% the same run as 0.333.
    return float(f"{number / 100:.15g}") if text.endswith("%") else number


def load_option(help: str = "A multiple of the demands, as in 0.9 or 90%.") -> Any:
    return typer.Option("--load", parser=parse_load, help=help)
