"""`overlayd run`."""

from pathlib import Path
from typing import Annotated

import typer

from overlayd.daemon.launch import launch


def run(config: Annotated[Path, typer.Argument(help="The node's TOML file.")]) -> None:
    """Run the daemon in the foreground.

    SIGHUP reloads; SIGTERM and SIGINT stop it.

    For example: overlayd run home.toml
    """
    launch(config)
