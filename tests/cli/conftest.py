import shlex
import sys

import pytest

from overlayd.cli.main import main


@pytest.fixture
def typed(monkeypatch, capsys, tmp_path):
    """Runs a command line in this process, since each start costs a second of imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def typed(line, status=0):
        monkeypatch.setattr(sys, "argv", ["overlayd", *shlex.split(line)])
        with pytest.raises(SystemExit) as ending:
            main()
        output = capsys.readouterr()
        assert ending.value.code == status, output.err
        return output

    return typed
