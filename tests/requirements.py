"""What a test needs from the machine. A developer may lack it; CI may not."""

import os
import shutil
from typing import NoReturn

import pytest


def unavailable(reason: str) -> NoReturn:
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason}, and CI may not skip", pytrace=False)
    pytest.skip(reason)


def require_tool(name: str) -> str:
    """The path of a program."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    return path or unavailable(f"needs {name}; `make test` installs it")


def require_root() -> None:
    if os.geteuid() != 0:
        unavailable("needs root, to make network namespaces")
