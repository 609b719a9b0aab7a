"""The file that holds what each metered uplink has used of its month.

It is overwritten in place by one call, which a kill cannot cut in two and which need not wait for
the disk.
"""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from overlayd.daemon.state_files import WriteWatch
from overlayd.errors import InputError
from overlayd.text.files import read_text

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MAX_BYTES = 1 << 18
MAX_UPLINKS = 64


class Usage(Struct, frozen=True):
    bytes: Annotated[int, Meta(ge=0, le=1 << 62)]
    counted_on: date


class _Versioned(Struct):
    version: int


class _Document(_Versioned):
    uplinks: dict[str, Usage]


class UsageFile:
    """No fault of the file stops the daemon, since a site may have no other way in."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fd: int | None = None
        self._size_bytes = 0
        self._read_warning = ""
        self._watch = WriteWatch("a restart would lose the month's count")

    @property
    def warnings(self) -> list[str]:
        return list(filter(None, (self._read_warning, self._watch.warning)))

    def read(self) -> dict[str, Usage]:
        try:
            text = read_text(self._path, MAX_BYTES) if os.path.exists(self._path) else ""
            return _decode(text) if text.strip() else {}
        except (InputError, msgspec.DecodeError, RecursionError) as error:
            aside = self._path.with_name(f"{self._path.name}.unread")
            with suppress(OSError):
                self._path.replace(aside)
            self._read_warning = (
                f"cannot read {self._path} ({error}), so the month is counted from zero; "
                f"the file is kept as {aside.name}"
            )
            log.warning("%s", self._read_warning)
            return {}

    def write(self, uplinks: Mapping[str, Usage]) -> None:
        newest = dict(list(uplinks.items())[-MAX_UPLINKS:])
        data = msgspec.json.encode(_Document(FORMAT_VERSION, newest))
        with self._watch.writing(self._path):
            if self._fd is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._fd = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
                self._size_bytes = os.fstat(self._fd).st_size
            self._size_bytes = os.pwrite(self._fd, data.ljust(self._size_bytes - 1) + b"\n", 0)

    def close(self) -> None:
        if self._fd is not None:
            with suppress(OSError):
                os.fsync(self._fd)
            os.close(self._fd)


def _decode(text: str) -> dict[str, Usage]:
    if msgspec.json.decode(text, type=_Versioned, strict=False).version != FORMAT_VERSION:
        raise InputError(f"this overlayd reads only version {FORMAT_VERSION}")
    return msgspec.json.decode(text, type=_Document, strict=False).uplinks
