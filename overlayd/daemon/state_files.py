"""Where the daemon keeps what must outlast it, and how such a file is replaced."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from overlayd.daemon.config_model import Config

log = logging.getLogger(__name__)


def state_path(config: Config, suffix: str) -> Path:
    """systemd names the folder that a unit may write in."""
    from_systemd = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    folder = config.state_directory or Path(from_systemd or config.path.parent)
    return folder / f"{config.path.stem}.{suffix}"


def replace_file(path: Path, data: bytes, mode: int = 0o600) -> None:
    """A crash leaves the old file or the new one, never a part. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class WriteWatch:
    """The daemon carries on if a file cannot be written. `warning` stands until it can again."""

    def __init__(self, consequence: str) -> None:
        self.warning = ""
        self._consequence = consequence

    @contextmanager
    def writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot write {path} ({error.strerror})"
            warning = f"{cause}, so {self._consequence}; see state_directory"
            if warning != self.warning:
                log.warning("%s", warning)
            self.warning = warning
        else:
            self.warning = ""
