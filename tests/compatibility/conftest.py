import pytest

from tests.compatibility.released import Release
from tests.e2e.conftest import world

__all__ = ["release", "world"]


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("release"))
