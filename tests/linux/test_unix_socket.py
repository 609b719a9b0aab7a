import socket
import stat

import pytest

from overlayd.errors import OverlaydError
from overlayd.linux.unix_socket import private_listener, short_address


def test_a_socket_in_a_deep_new_directory_is_private_and_is_removed(tmp_path):
    path = tmp_path / ("deep" * 40) / "node.sock"
    with private_listener(path), socket.socket(socket.AF_UNIX) as client:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        with short_address(path) as address:
            client.connect(address)
    assert not path.exists()


def test_a_live_socket_is_refused_and_kept(tmp_path):
    path = tmp_path / "node.sock"
    with private_listener(path):
        with pytest.raises(OverlaydError, match="already running"), private_listener(path):
            pass
        assert path.exists()


def test_another_kind_of_file_is_never_deleted(tmp_path):
    path = tmp_path / "node.key"
    path.write_text("precious")
    with pytest.raises(OverlaydError, match="another file has that name"), private_listener(path):
        pass
    assert path.read_text() == "precious"
