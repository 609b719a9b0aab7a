"""Which changes of the configuration a running daemon can take."""

from dataclasses import replace
from typing import Any

from overlayd.daemon.config import Config

#: The fields that only a start applies, and their names in the file.
_FIXED = {
    "private_key": "the private key",
    "port": "port",
    "interface": "interface",
    "control_socket": "control_socket",
    "state_directory": "state_directory",
    "metrics_listen": "[metrics] listen",
}


def take_changes(running: Config, wanted: Config) -> tuple[Config, list[str]]:
    """The configuration to run now, and the changes that must wait for a restart."""
    kept: dict[str, Any] = {
        field: getattr(running, field)
        for field in _FIXED
        if getattr(running, field) != getattr(wanted, field)
    }
    return replace(wanted, **kept), [_FIXED[field] for field in kept]
