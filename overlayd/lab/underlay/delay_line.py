"""Links with delay and loss on any kernel: a TAP device at each end, and a process between.

It needs no netem, and is good for some hundred Mbit/s in all.
"""

import fcntl
import json
import os
import struct
from collections.abc import Sequence
from contextlib import ExitStack

from overlayd.lab.namespace import Namespace
from overlayd.lab.processes import Processes, script_command
from overlayd.lab.underlay import delay_worker

_TUNSETIFF = 0x400454CA
_IFF_TAP_NO_PI = 0x0002 | 0x1000

End = tuple[Namespace, str]
"""A namespace, and the name of a TAP device in it. A device that does not exist is made."""


class DelayLine:
    """Joins each pair of ends. A direction carries nothing until it has been `set`."""

    def __init__(self, processes: Processes, pairs: Sequence[tuple[End, End]], seed: int) -> None:
        self._directions: dict[End, tuple[int, int]] = {}
        with ExitStack() as opened:
            for a, b in pairs:
                near, far = _open_tap(opened, *a), _open_tap(opened, *b)
                self._directions[a], self._directions[b] = (near, far), (far, near)
            self._child = processes.spawn(
                "delay-line",
                [*script_command(delay_worker.__file__), str(seed)],
                pass_fds=[fd for fd, _ in self._directions.values()],
            )

    def set(self, sender: End, delay_s: float, loss: float) -> None:
        self._child.send(json.dumps([*self._directions[sender], delay_s, loss]))

    @property
    def overflowed(self) -> bool:
        return delay_worker.OVERFLOW_MESSAGE in self._child.output()


def _open_tap(opened: ExitStack, namespace: Namespace, device: str) -> int:
    with namespace.entered():
        fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        opened.callback(os.close, fd)
        fcntl.ioctl(fd, _TUNSETIFF, struct.pack("16sH22x", device.encode(), _IFF_TAP_NO_PI))
    return fd
