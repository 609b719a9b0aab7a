"""Loads the daemon and runs it."""

import signal
from pathlib import Path


def launch(config_path: Path) -> None:
    # Signals wait until the daemon can act on them, so an early SIGHUP does not kill it.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGINT, signal.SIGHUP))

    from overlayd.daemon.service import serve

    serve(config_path)
