"""Sizes of lists of packets. Compiled, these loops are many times faster than `map(len, ...)`."""


def total_bytes(items: list[bytes]) -> int:
    total = 0
    for item in items:
        total += len(item)
    return total


def are_within(items: list[bytes], least_bytes: int, most_bytes: int) -> bool:
    for item in items:  # noqa: SIM110
        if not least_bytes <= len(item) <= most_bytes:
            return False
    return True
