import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.command import OVERLAYD, overlayd

SWEEP = ("sim", "run", "counterexample", "--policy", "obp", "--seed", "1", "--seed", "2")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.fixture
def endless_sweep(tmp_path):
    """The command and its two workers, once both are simulating."""
    (tmp_path / "tell.py").write_text(
        "import os, pathlib\n"
        "from overlayd.routing.policy import Backpressure\n"
        "class Tell(Backpressure):\n"
        "    def weight(self, *arguments):\n"
        "        pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "        return 1\n"
    )
    command = [*OVERLAYD, "sim", "run", "relay", "--policy", "tell.py:Tell", "--jobs", "2"]
    command += ["--load", "0.1", "--load", "0.2", "--slots", "1000000000"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as parent:
        workers = []
        try:
            wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            workers = [int(path.stem) for path in tmp_path.glob("*.pid")]
            yield parent, workers
        finally:
            if parent.poll() is None or any(map(is_running, workers)):
                os.killpg(parent.pid, signal.SIGKILL)


def test_results_do_not_depend_on_the_number_of_workers():
    alone, shared = (overlayd(*SWEEP, "--slots", 300, "--json", "--jobs", n) for n in (1, 2))
    assert alone.stdout.replace("--jobs 1", "--jobs 2") == shared.stdout
    assert "simulating 2 runs" in shared.stderr


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_command(endless_sweep, ending):
    parent, workers = endless_sweep
    parent.send_signal(ending)
    wait_for(lambda: not any(map(is_running, workers)))
    assert "Traceback" not in parent.communicate(timeout=60)[1]


def test_a_killed_worker_ends_the_sweep_with_a_message(endless_sweep):
    parent, workers = endless_sweep
    os.kill(workers[0], signal.SIGKILL)
    assert "a simulation was killed" in parent.communicate(timeout=60)[1]
    assert parent.returncode == 1
