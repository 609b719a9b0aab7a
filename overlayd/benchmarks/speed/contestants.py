"""Which tunnels run, from which programs."""

import os
import platform
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass

from overlayd import __version__
from overlayd.benchmarks.speed.tunnels.bare import Bare
from overlayd.benchmarks.speed.tunnels.base import Tunnel, run_tool
from overlayd.benchmarks.speed.tunnels.nebula import Nebula
from overlayd.benchmarks.speed.tunnels.own import Overlayd
from overlayd.benchmarks.speed.tunnels.tinc import Tinc
from overlayd.benchmarks.speed.tunnels.wireguard import WireguardGo
from overlayd.daemon.build import describe_build
from overlayd.errors import InputError, OverlaydError
from overlayd.lab.processes import OVERLAYD, find_tool

KINDS: dict[str, type[Tunnel]] = {
    each.kind: each for each in (Overlayd, Nebula, WireguardGo, Tinc, Bare)
}


@dataclass(frozen=True)
class Contestant:
    name: str  # Its kind; a second of one kind is numbered.
    tunnel: type[Tunnel]
    command: tuple[str, ...]
    version: str


def choose_contestants(wanted: Sequence[str]) -> tuple[list[Contestant], list[str]]:
    """Each of `wanted` is KIND or KIND=PROGRAM. With none, those not installed get a note."""
    chosen: list[Contestant] = []
    notes = []
    for kind, program in dict.fromkeys(map(_parse, wanted or KINDS)):
        try:
            command, version = _identify(KINDS[kind], program)
        except OverlaydError as error:
            if wanted:
                raise
            notes.append(f"{kind} is left out: {error}")
            continue
        number = 1 + sum(other.tunnel.kind == kind for other in chosen)
        name = kind if number == 1 else f"{kind}-{number}"
        chosen.append(Contestant(name, KINDS[kind], command, version))
    return chosen, notes


def _parse(text: str) -> tuple[str, str | None]:
    kind, equals, program = (part.strip() for part in text.partition("="))
    if (kind := kind.lower()) not in KINDS:
        raise InputError(f"--tunnel: there is no tunnel {kind!r}; choose {', '.join(KINDS)}")
    if not equals:
        return kind, None
    if KINDS[kind] is Bare:
        raise InputError("--tunnel: the bare link has no program")
    if not (path := shutil.which(os.path.expanduser(program))):
        raise InputError(f"--tunnel {kind}: {program!r} is not a program that can be run")
    return kind, os.path.abspath(path)


def _identify(tunnel: type[Tunnel], program: str | None) -> tuple[tuple[str, ...], str]:
    if tunnel is Bare:
        return (), f"Linux {platform.release()}"
    if program is None:
        if tunnel.program is None:
            return (
                OVERLAYD,
                f"{__version__} ({describe_build()}) on Python {platform.python_version()}",
            )
        try:
            program = find_tool(tunnel.program)
        except OverlaydError:
            advice = f"on Debian or Ubuntu: apt install {tunnel.kind}"
            raise OverlaydError(f"{tunnel.program} is not installed; {advice}") from None
    found = re.search(r"\d+\.\d[\w.+~-]*", run_tool(program, tunnel.version_option))
    return (program,), found.group() if found else "unknown"
