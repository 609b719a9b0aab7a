"""Where nothing is compiled, pip builds a package of plain Python all the same."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
#: It passes for a compiler, builds the cipher, and fails on all else.
FAILING_COMPILER = """\
#!/bin/sh
case "$*" in *-fsyntax-only* | *_cipher*) exec gcc "$@" ;; esac
exit 1
"""


@pytest.mark.tools("gcc")
@pytest.mark.parametrize(
    ("variable", "value", "tries"),
    [("OVERLAYD_NO_COMPILE", "1", False), ("CC", "missing", False), ("CC", "{folder}/cc", True)],
    ids=["the switch", "no compiler", "a compiler that fails"],
)
def test_the_wheel_holds_the_source_and_no_library(variable, value, tries, tmp_path):
    for name in "overlayd", "compiling":
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "setup.py", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "cc").write_text(FAILING_COMPILER)
    (tmp_path / "cc").chmod(0o755)
    done = subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--verbose", "--no-deps", "."],
        cwd=tmp_path,
        env=os.environ | {"OVERLAYD_NO_COMPILE": "", variable: value.format(folder=tmp_path)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert ("installed uncompiled, since compiling failed" in done.stderr) == tries
    (wheel,) = tmp_path.glob("overlayd-*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert "overlayd/node/node.py" in names
    assert not [name for name in names if name.endswith(".so") or name.startswith("compiling")]
