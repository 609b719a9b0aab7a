"""Spreads simulations over the cores, and shows their progress on standard error."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from multiprocessing.sharedctypes import Synchronized

from rich.console import Console
from rich.progress import Progress

from overlayd.errors import OverlaydError
from overlayd.network.scenario import Scenario
from overlayd.report.results import RunResult
from overlayd.sim.measure import simulate
from overlayd.sim.settings import Settings

Job = tuple[Scenario, Settings]
Task = Callable[[Callable[[int], None]], RunResult]  # It reports the steps that it has done.

_REFRESH_S = 0.2
_LOG_LINE_S = 10.0
_CANCELLED = -1

_steps_done: "Synchronized[int]"  # In a worker: shared with the parent, and with the others.


def run_all(jobs: Sequence[Job], workers: int | None = None) -> list[RunResult]:
    tasks = [partial(simulate, *job) for job in jobs]
    return run_tasks(tasks, sum(settings.slots for _, settings in jobs), workers)


def run_tasks(tasks: Sequence[Task], steps: int, workers: int | None = None) -> list[RunResult]:
    """The results come in the order of the tasks, and do not depend on the number of workers."""
    workers = min(workers or len(os.sched_getaffinity(0)), len(tasks))
    with _progress(len(tasks), steps) as show:
        return _run_here(tasks, show) if workers <= 1 else _run_in_pool(tasks, workers, show)


def _run_here(tasks: Sequence[Task], show: Callable[[int], None]) -> list[RunResult]:
    done = 0

    def advance(steps: int) -> None:
        nonlocal done
        show(done := done + steps)

    return [task(advance) for task in tasks]


def _run_in_pool(
    tasks: Sequence[Task], workers: int, show: Callable[[int], None]
) -> list[RunResult]:
    context = multiprocessing.get_context("fork")  # Spares each worker a second of imports.
    done = context.Value("q", 0)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (done,))
    try:
        futures = [pool.submit(task, _report) for task in tasks]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, _REFRESH_S, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            show(done.value)
        return [future.result() for future in futures]
    except BrokenProcessPool as error:
        raise OverlaydError("a simulation was killed, perhaps for want of memory") from error
    finally:
        done.get_obj().value = _CANCELLED << 62  # Stays negative whatever is added; takes no lock.
        pool.shutdown(cancel_futures=True)


def _start_worker(done: "Synchronized[int]") -> None:
    global _steps_done
    _steps_done = done
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the sweep.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for its next job for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _report(steps: int) -> None:
    with _steps_done.get_lock():
        _steps_done.value += steps
        if _steps_done.value < 0:
            raise OverlaydError("the sweep was cancelled")


@contextmanager
def _progress(runs: int, steps: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal; otherwise a line now and then."""
    title = f"simulating {runs} {'run' if runs == 1 else 'runs'}"
    shown_at = time.monotonic()
    interactive = sys.stderr.isatty()
    # Its own refreshing would be a thread, and the workers are forked.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, transient=True)
    task = bar.add_task(title, total=steps)

    def show(done: int) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at >= (_REFRESH_S if interactive else _LOG_LINE_S):
            shown_at = time.monotonic()
            if interactive:
                bar.update(task, completed=done, refresh=True)
            else:
                print(f"{title}: {done / steps:.0%}", file=sys.stderr)

    if interactive:
        with bar:
            yield show
    else:
        print(title, file=sys.stderr)
        yield show
