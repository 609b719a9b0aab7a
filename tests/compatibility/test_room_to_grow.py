"""Where the wire may grow without troubling a released node, and where it may not."""

from pathlib import Path

import pytest
from msgspec import msgpack

CONTROL, PROBE, UNKNOWN_KIND = 3, 5, 8
RECORDS = {
    "Routes": [1, 0, 1, [[bytes(8), 2, 1, 500]]],
    "RoutesAck": [2, 1],
    "Want": [3, [2], True],
    "Backlogs": [4, [[2, 1500, 300]]],
}
LATER_FIELDS = [7, b"more", {"nested": [1.5, None]}]


def body(kind, argument=0, rest=b""):
    return (bytes([kind << 4 | argument, 0, 0, 0]) + rest).hex()


def record(fields):
    return body(CONTROL, rest=msgpack.encode(fields))


@pytest.fixture(scope="module")
def heard(release):
    bodies = {
        **{name: record(fields) for name, fields in RECORDS.items()},
        **{f"longer {name}": record(fields + LATER_FIELDS) for name, fields in RECORDS.items()},
        **{f"probe {argument}": body(PROBE, argument) for argument in range(16)},
        "unknown kind": body(UNKNOWN_KIND),
        "unknown tag": record([5, 1]),
        "longer entry": record([4, [[2, 1500, 300, 7]]]),
    }
    return release.run_script(Path(__file__).with_name("released_listener.py"), bodies)


@pytest.mark.parametrize("name", RECORDS)
def test_a_released_node_ignores_fields_at_the_end_of_a_record(heard, name):
    (understood,) = heard[name]["records"]
    assert understood.startswith(f"{name}(")
    assert heard[f"longer {name}"]["records"] == [understood]
    assert heard[f"longer {name}"]["drops"] == {}


def test_a_released_node_reads_only_the_lowest_bit_of_a_probes_argument(heard):
    for argument in range(16):
        outcome = heard[f"probe {argument}"]
        assert (outcome["drops"], outcome["answered"]) == ({}, True)
        assert outcome["dialled"] == bool(argument & 1)


@pytest.mark.parametrize("name", ["unknown kind", "unknown tag", "longer entry"])
def test_a_released_node_counts_other_additions_as_malformed(heard, name):
    assert (heard[name]["drops"], heard[name]["records"]) == ({"malformed": 1}, [])
    assert not heard[name]["answered"]
