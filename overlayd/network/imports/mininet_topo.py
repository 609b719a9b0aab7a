"""A Mininet `Topo`, as an object or from a file written for `mn --custom`."""

import contextlib
import importlib.machinery
import importlib.util
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from overlayd.errors import InputError, OverlaydError
from overlayd.network.imports.draft import MBIT, Draft, DraftLink, DraftNode
from overlayd.network.limits import MAX_FILE_BYTES
from overlayd.network.link_entry import parse_delay, parse_loss
from overlayd.network.names import counted, listed
from overlayd.textfile import read_bytes

_SYSTEM_PACKAGES = "/usr/lib/python3/dist-packages"
_PACKET_BITS = 1500 * 8


def read_topo(topo: Any) -> Draft:
    """Hosts become overlay nodes. Switches, and hosts of a class named like a router, route."""
    draft = Draft()
    for name in topo.nodes():
        kind = topo.nodeInfo(name).get("cls")
        routes = topo.isSwitch(name) or "router" in getattr(kind, "__name__", "").lower()
        draft.nodes.append(DraftNode(f"node {name!r}", str(name), str(name), overlay=not routes))
    for a, b, options in topo.links(sort=True, withInfo=True):
        link = DraftLink(f"link {a!r} - {b!r}", str(a), str(b))
        try:
            _read_options(link, options)
        except (InputError, TypeError, ValueError) as error:
            raise InputError(f"{link.place}: {error}") from None
        draft.links.append(link)
    hosts = sum(node.overlay for node in draft.nodes)
    draft.notes.append(f"Made {counted(hosts, 'host')} overlay nodes, and the other nodes routers.")
    # Mininet leaves such a link unshaped, so it must not become the bottleneck here.
    unshaped = [link for link in draft.links if link.bits_per_s is None]
    if ample := sum(link.bits_per_s or 0 for link in draft.links):
        for link in unshaped:
            link.bits_per_s = 2 * ample
        if unshaped:
            draft.notes.append(
                f"Gave {counted(len(unshaped), 'link')} without bw twice the others' total."
            )
    return draft


def _read_options(link: DraftLink, options: dict[str, Any]) -> None:
    if options.get("bw"):
        link.bits_per_s = float(options["bw"]) * MBIT
    if delay := options.get("delay"):
        bare = str(delay).replace(".", "", 1).isdecimal()
        link.delay_s = parse_delay(f"{delay}us" if bare else delay)  # As tc reads it.
    if options.get("loss"):
        link.loss = parse_loss(f"{options['loss']}%")
    if options.get("max_queue_size") and link.bits_per_s:
        link.buffer_s = float(options["max_queue_size"]) * _PACKET_BITS / link.bits_per_s


def read_topo_file(path: Path, choice: str) -> Draft:
    """Runs the file. `choice` is what `mn --topo` takes: NAME[,ARGUMENT...][,KEY=VALUE...]."""
    read_bytes(path, MAX_FILE_BYTES)
    _make_mininet_importable()
    from mininet.topo import Topo
    from mininet.util import splitArgs

    name, arguments, keywords = splitArgs(choice)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            defined = runpy.run_path(str(path), run_name="mininet_custom")
            classes = {
                key: value
                for key, value in defined.items()
                if isinstance(value, type)
                and issubclass(value, Topo)
                and value.__module__ == "mininet_custom"
            }
            offered = defined.get("topos") or classes
            makers = classes | offered
            if not name and len(offered) == 1:
                (name,) = offered
            if name not in makers:
                choices = listed(f"{path.name}:{key}" for key in offered)
                raise InputError(
                    f"name one of its topologies: {choices}"
                    if offered
                    else "it has no `topos` dictionary and no subclass of Topo"
                )
            topo = makers[name](*arguments, **keywords)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        raise InputError(f"{''.join(lines[-1:])}{type(error).__name__}: {error}") from error
    if not isinstance(topo, Topo):
        raise InputError(f"{name} gives a {type(topo).__name__}, not a Topo")
    return read_topo(topo)


def _make_mininet_importable() -> None:
    """Debian installs it for the system's Python only. Take that package and no other."""
    if "mininet" in sys.modules or importlib.util.find_spec("mininet"):
        return
    spec = importlib.machinery.PathFinder.find_spec("mininet", [_SYSTEM_PACKAGES])
    if spec is None or spec.loader is None:
        raise OverlaydError("reading a Mininet topology needs Mininet: apt install mininet")
    sys.modules["mininet"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
