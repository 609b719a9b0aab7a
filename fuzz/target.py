from collections.abc import Callable
from typing import NamedTuple


class Target(NamedTuple):
    """`take` must survive any bytes. `seeds` gives valid input for mutation to start from."""

    take: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]
