"""The `overlayd` command, run as a user runs it."""

import subprocess
import sys

OVERLAYD = [sys.executable, "-m", "overlayd"]


def overlayd(*arguments, status=0, **options):
    """Run it to its end, check how that was, and return the finished process."""
    options = {"stdout": subprocess.PIPE, "text": True, "timeout": 60} | options
    done = subprocess.run([*OVERLAYD, *map(str, arguments)], stderr=subprocess.PIPE, **options)
    assert "Traceback" not in str(done.stderr)
    assert done.returncode == status, done.stderr
    return done
