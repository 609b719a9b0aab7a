"""Tells whether the CPU, rather than the emulated network, set the pace of a run."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from overlayd.lab.processes import Child

#: A process that runs, or waits to run, for this much of the time has nothing to spare.
BUSY_SHARE = 0.85
WAITING_SHARE = 0.25
STOLEN_SHARE = 0.15
_ADVICE = "so the CPU, not the network, may have been the limit; lower --unit or stop other work"


@dataclass(frozen=True)
class CpuReading:
    """Seconds since each process began, by its name."""

    at: float
    ran_s: dict[str, float]
    waited_s: dict[str, float]
    stolen_s: float  # By the hypervisor, for each core.


def read_cpu(children: Iterable[Child]) -> CpuReading:
    ticks_per_s = os.sysconf("SC_CLK_TCK")
    ran_s, waited_s = {}, {}
    for child in children:
        process = Path(f"/proc/{child.pid}")
        with suppress(OSError):
            user, system = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
            ran_s[child.name] = (int(user) + int(system)) / ticks_per_s
            # Not every kernel keeps this file.
            waited_s[child.name] = int((process / "schedstat").read_text().split()[1]) / 1e9
    stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
    stolen_s = stolen_ticks / ticks_per_s / (os.cpu_count() or 1)
    return CpuReading(time.monotonic(), ran_s, waited_s, stolen_s)


def cpu_shares(before: CpuReading, after: CpuReading) -> dict[str, float]:
    """The part of one core that each process used."""
    return _shares(before.ran_s, after.ran_s, after.at - before.at)


def cpu_warning(before: CpuReading, after: CpuReading, cores: int) -> str | None:
    seconds = after.at - before.at
    ran, waited = cpu_shares(before, after), _shares(before.waited_s, after.waited_s, seconds)
    for name, share in ran.items():
        if share + waited.get(name, 0) > BUSY_SHARE or waited.get(name, 0) > WAITING_SHARE:
            return (
                f"{name} ran for {share:.0%} of the time and waited for a core "
                f"for {waited.get(name, 0):.0%}, {_ADVICE}"
            )
    if (total := sum(ran.values()) / cores) > BUSY_SHARE:
        return f"the lab used {total:.0%} of this machine's CPU, {_ADVICE}"
    if (stolen := (after.stolen_s - before.stolen_s) / seconds) > STOLEN_SHARE:
        return f"the hypervisor took {stolen:.0%} of this machine's CPU, {_ADVICE}"
    return None


def _shares(before: dict[str, float], after: dict[str, float], seconds: float) -> dict[str, float]:
    return {name: (after[name] - before[name]) / seconds for name in after if name in before}
