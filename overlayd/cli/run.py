"""`overlayd run`."""

import signal
from pathlib import Path
from typing import Annotated

import typer


def run(config: Annotated[Path, typer.Argument(help="The node's TOML file.")]) -> None:
    """Run the daemon in the foreground.

    SIGHUP reloads; SIGTERM and SIGINT stop it.

    For example: overlayd run home.toml
    """
    # Signals wait until the daemon can act on them, so an early SIGHUP does not kill it.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGINT, signal.SIGHUP))

    from overlayd.daemon.service import serve

    serve(config)
