"""Does something at a steady pace, through failures, until told to stop."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from overlayd.errors import OverlaydError
from overlayd.lab.processes import NICENESS

RETRY_S = 0.2


def repeat(
    step: Callable[[], None],
    period_s: float,
    stop: threading.Event,
    report: Callable[[str | None], None],
) -> None:
    """`report` hears each new reason for failing, and None once `step` works again."""
    due = time.monotonic()
    reported = None
    while not stop.wait(max(due - time.monotonic(), 0)):
        problem = None
        try:
            step()
        except OverlaydError as error:
            problem = str(error)
        if problem != reported:
            report(reported := problem)
        due = max(due + (RETRY_S if problem else period_s), time.monotonic())


@contextmanager
def repeating(
    name: str, step: Callable[[], None], period_s: float, warnings: list[str]
) -> Iterator[None]:
    """`repeat` on a thread. The first step is taken here, so that a bad set-up fails the run."""

    def report(problem: str | None) -> None:
        if problem and (text := f"the {name} was interrupted: {problem}") not in warnings:
            warnings.append(text)

    def work() -> None:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)
        try:
            repeat(step, period_s, stop, report)
        except Exception as error:
            report(f"it stopped for good, on {error!r}")
            raise

    step()
    stop = threading.Event()
    thread = threading.Thread(target=work, name=name)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
