"""Connections to several daemons' control sockets, made again when they are next needed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from overlayd.daemon.control_client import ControlClient
from overlayd.errors import OverlaydError

TIMEOUT_S = 2.0


class Connections:
    def __init__(self, sockets: Mapping[str, Path]) -> None:
        self._sockets = sockets
        self._clients: dict[str, ControlClient] = {}

    @contextmanager
    def to(self, node: str) -> Iterator[ControlClient]:
        if node not in self._clients:
            self._clients[node] = ControlClient(self._sockets[node], TIMEOUT_S)
        try:
            yield self._clients[node]
        except OverlaydError:
            self._clients.pop(node).close()  # A late reply must not pass for the next one.
            raise

    def close(self) -> None:
        while self._clients:
            self._clients.popitem()[1].close()
