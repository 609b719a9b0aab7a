"""`overlayd status`."""

import socket as sockets
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from overlayd.errors import InputError, OverlaydError
from overlayd.escaping import printable

if TYPE_CHECKING:
    from rich.console import Console

    from overlayd.daemon.control_messages import DaemonStatus

SAMPLE_S = 0.3  # Rates need two readings.
WATCH_PERIOD_S = 1.0
UNWRAPPED_COLUMNS = 400


def status(
    node: Annotated[
        str | None,
        typer.Argument(help="A node's name or its config file, if several daemons are running."),
    ] = None,
    socket: Annotated[
        Path | None, typer.Option(help="The daemon's control socket.", readable=False)
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON; with --watch, a line each second.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date.")] = False,
) -> None:
    """Show peers, tunnels and rates, and why any is down or slow."""
    if node is not None and socket is not None:
        raise InputError("give a node or --socket, not both")
    path = socket or find_socket(node)
    earlier = _read(path)
    time.sleep(SAMPLE_S)
    if watch:
        with suppress(KeyboardInterrupt):
            _watch(path, earlier, as_json)
    elif as_json:
        _print_json(_read(path), earlier, indent=2)
    else:
        _print_view(_read(path), earlier)


def find_socket(node: str | None) -> Path:
    from overlayd.daemon import config

    if node is not None and (node.endswith(".toml") or Path(node).is_file()):
        return config.control_socket_of(Path(node))
    if node is not None:
        return config.default_socket(node)
    directory = config.RUN_DIRECTORY
    try:
        found = sorted(path for path in directory.iterdir() if _is_listening(path))
    except FileNotFoundError:
        found = []
    except PermissionError:
        raise OverlaydError(f"only the daemon's own user and root may use {directory}") from None
    if not found:
        raise OverlaydError(
            f"no daemon is listening under {directory}; "
            "if its config sets control_socket, name the config file or give --socket"
        )
    if len(found) > 1:
        choices = ", ".join(f"--socket {path}" for path in found)
        raise InputError(f"several daemons are running; choose one: {choices}")
    return found[0]


def _is_listening(path: Path) -> bool:
    """A daemon that was killed leaves its socket file behind."""
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except (PermissionError, BlockingIOError):
            return path.is_socket()
        except OSError:
            return False
    return True


def _read(path: Path) -> "DaemonStatus":
    from overlayd.daemon.control_client import ControlClient

    with ControlClient(path) as client:
        return client.status()


def _console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else UNWRAPPED_COLUMNS, highlight=False)


def _print_json(now: "DaemonStatus", earlier: "DaemonStatus", indent: int = -1) -> None:
    import msgspec

    from overlayd.cli.diagnosis import diagnose

    document = {**msgspec.structs.asdict(now), "findings": diagnose(now, earlier)}
    text = msgspec.json.format(msgspec.json.encode(document), indent=indent)
    sys.stdout.buffer.write(text + b"\n")
    sys.stdout.flush()


def _print_view(now: "DaemonStatus", earlier: "DaemonStatus") -> None:
    from overlayd.cli.diagnosis import diagnose
    from overlayd.cli.status_view import view

    console = _console()
    with console.capture() as captured:
        console.print(view(now, earlier, diagnose(now, earlier)))
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


def _watch(path: Path, earlier: "DaemonStatus", as_json: bool) -> None:
    """Outlives the daemon, since a restart is one of the things worth watching."""
    from rich.live import Live
    from rich.text import Text

    from overlayd.cli.diagnosis import diagnose
    from overlayd.cli.status_view import view

    console = _console()
    is_live = console.is_terminal and not as_json
    live = Live(console=console, screen=True, auto_refresh=False)
    with live if is_live else nullcontext():
        while True:
            try:
                now = _read(path)
            except OverlaydError as error:
                if is_live:
                    live.update(Text(printable(f"{error}; waiting"), "red"), refresh=True)
                else:
                    print(printable(f"overlayd: {error}; waiting"), file=sys.stderr)
            else:
                earlier = earlier if earlier.pid == now.pid else now
                if is_live:
                    live.update(view(now, earlier, diagnose(now, earlier), live=True), refresh=True)
                elif as_json:
                    _print_json(now, earlier)
                else:
                    _print_view(now, earlier)
                earlier = now
            time.sleep(WATCH_PERIOD_S)
