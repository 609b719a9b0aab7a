import socket
from contextlib import ExitStack

import pytest

from overlayd.cli.status import find_socket
from overlayd.daemon import config
from overlayd.errors import InputError, OverlaydError
from tests.command import overlayd


def test_the_one_live_socket_is_found_and_two_are_a_question(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "RUN_DIRECTORY", tmp_path)
    with ExitStack() as stack:
        sockets = {name: stack.enter_context(socket.socket(socket.AF_UNIX)) for name in "abc"}
        for name, each in sockets.items():
            each.bind(str(tmp_path / f"{name}.sock"))
        with pytest.raises(OverlaydError, match="no daemon is listening"):
            find_socket(None)
        sockets["b"].listen()
        assert find_socket(None) == tmp_path / "b.sock"
        sockets["c"].listen()
        with pytest.raises(InputError, match=r"b\.sock, --socket .*c\.sock"):
            find_socket(None)
        assert find_socket("c") == tmp_path / "c.sock"


def test_no_daemon_is_a_failure_at_run_time(tmp_path):
    done = overlayd("status", "--json", "--socket", tmp_path / "gone.sock", status=1)
    assert done.stdout == "" and "gone.sock" in done.stderr


def test_it_runs_no_code_that_a_config_names(tmp_path):
    (tmp_path / "plug.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    text = '[node]\ncontrol_socket = "here.sock"\n[routing]\npolicy = "plug.py:Mine"\n'
    (tmp_path / "home.toml").write_text(text)
    assert "here.sock" in overlayd("status", tmp_path / "home.toml", status=1).stderr
    assert not (tmp_path / "ran").exists()
