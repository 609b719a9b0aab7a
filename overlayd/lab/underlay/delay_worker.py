"""The delay line's process: carries frames between TAP devices, late or not at all.

Run as a script, with the standard library alone. Each line of standard input sets one direction:
[descriptor to read, descriptor to write, delay in seconds, chance of loss].
"""

import heapq
import json
import os
import random
import select
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

#: Waking for every frame would cost more than carrying it.
SHORTEST_PASS_S = 0.00025
MAX_HELD_FRAMES = 200_000
MAX_FRAMES_PER_READ = 256
OVERFLOW_MESSAGE = "the delay line is full"


@dataclass
class Direction:
    target: int
    chance: random.Random
    delay_s: float = 0.0
    loss: float = 0.0
    last_due: float = 0.0


class Line:
    def __init__(self, seed: str) -> None:
        self._seed = seed
        self._directions: dict[int, Direction] = {}
        self._held: list[tuple[float, int, int, bytes]] = []
        self._frames = 0
        self._overflowed = 0
        self._partial_order = b""
        self._poller = select.epoll()
        self._poller.register(sys.stdin.fileno(), select.EPOLLIN)

    def run(self) -> None:
        held = self._held
        while True:
            # epoll's own timeout is in whole milliseconds.
            wait_s = max(held[0][0] - time.monotonic(), 0) if held else None
            select.select([self._poller], [], [], wait_s)
            now = time.monotonic()
            for fd, _ in self._poller.poll(0):
                if fd in self._directions:
                    self._take(fd, now)
                elif not self._read_orders():
                    return
            while held and held[0][0] <= now + SHORTEST_PASS_S / 2:
                _, _, target, frame = heapq.heappop(held)
                with suppress(OSError):  # The far device is down.
                    os.write(target, frame)
            if (rest_s := now + SHORTEST_PASS_S - time.monotonic()) > 0:
                time.sleep(rest_s)

    def _take(self, fd: int, now: float) -> None:
        direction = self._directions[fd]
        due = direction.last_due = max(now + direction.delay_s, direction.last_due)
        for _ in range(MAX_FRAMES_PER_READ):
            try:
                frame = os.read(fd, 65536)
            except BlockingIOError:
                return
            except OSError:  # Its device was deleted.
                self._poller.unregister(fd)
                return
            if direction.loss and direction.chance.random() < direction.loss:
                continue
            if len(self._held) < MAX_HELD_FRAMES:
                self._frames += 1
                heapq.heappush(self._held, (due, self._frames, direction.target, frame))
            else:
                self._overflowed += 1
                if self._overflowed.bit_count() == 1:
                    print(f"{OVERFLOW_MESSAGE}: {self._overflowed} frames dropped", flush=True)

    def _read_orders(self) -> bool:
        data = os.read(sys.stdin.fileno(), 65536)
        *lines, self._partial_order = (self._partial_order + data).split(b"\n")
        for source, target, delay_s, loss in map(json.loads, lines):
            if source not in self._directions:
                chance = random.Random(f"{self._seed}/{len(self._directions)}")
                self._directions[source] = Direction(target, chance)
                self._poller.register(source, select.EPOLLIN)
            self._directions[source].delay_s, self._directions[source].loss = delay_s, loss
        return bool(data)


if __name__ == "__main__":
    with suppress(OSError):  # Where real-time priority is refused, timing is only coarser.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    Line(sys.argv[1]).run()
