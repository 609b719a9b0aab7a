import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.requirements import require_root, require_tool

# The same examples on every run, and no deadline, since a busy machine is no failure.
settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=3000, derandomize=False
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--compiled", metavar="DIR", help="Test the compiled package in this folder.")


def use_compiled(folder):
    """In this process, and in those that the tests start."""
    sys.path.insert(0, str(folder))
    os.environ["PYTHONPATH"] = str(folder)
    from overlayd.daemon.build import describe_build

    if (build := describe_build()) != "compiled":
        raise pytest.UsageError(f"the package in {folder} is {build}")


def pytest_configure(config):
    if folder := config.getoption("compiled"):
        use_compiled(Path(folder).resolve())
    # A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "root: makes network namespaces, so needs root")
    config.addinivalue_line("markers", "tools(*names): runs these programs")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("root"):
        require_root()
    for marker in item.iter_markers("tools"):
        for name in marker.args:
            require_tool(name)
