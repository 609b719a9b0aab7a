"""From a name or a file to a `Scenario`."""

from pathlib import Path

from overlayd.errors import InputError
from overlayd.network.limits import MAX_FILE_BYTES
from overlayd.network.scenario import Scenario
from overlayd.network.scenario_file import parse_scenario
from overlayd.textfile import read_toml

_BUILTIN_DIRECTORY = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN_DIRECTORY.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario by name, or a scenario file. Raises InputError."""
    path = Path(name_or_path)
    if name_or_path in builtin_names():
        path = _BUILTIN_DIRECTORY / f"{name_or_path}.toml"
    elif not path.exists():
        raise InputError(f"unknown scenario {name_or_path!r}; choose {', '.join(builtin_names())}")
    return parse_scenario(read_toml(path, MAX_FILE_BYTES), path.stem)
