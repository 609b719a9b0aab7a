"""Just enough HTTP to let Prometheus fetch /metrics."""

import errno
import socket
from collections.abc import Callable, Iterable
from http import HTTPStatus

import trio

from overlayd.daemon.serving import Client, Throttle, serve
from overlayd.errors import InputError, OverlaydError

REQUEST_TIMEOUT_S = 10.0
_MAX_LINE_BYTES = 8192
_MAX_HEADERS = 100
_PLAIN_TEXT = "text/plain; charset=utf-8"
_IP_FREEBIND = 15


def listen(host: str, port: int) -> socket.socket:
    """Listen even on an address that is still to come, such as the TUN's own."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise OverlaydError(
            f"cannot serve metrics on {host} port {port}: {cause}; set another listen in [metrics]"
        ) from None
    return listener


class ScrapeServer:
    """`render` gives the page in parts, between which packets are forwarded."""

    def __init__(self, render: Callable[[], Iterable[bytes]], content_type: str) -> None:
        self._render = render
        self._content_type = content_type
        self._throttle = Throttle()

    async def run(self, listener: socket.socket) -> None:
        await serve(listener, self.converse)

    async def converse(self, client: Client) -> None:
        try:
            with trio.fail_after(REQUEST_TIMEOUT_S):
                method, target = await _read_request(client)
        except InputError:
            await client.send(_refusal(HTTPStatus.BAD_REQUEST))
            return
        if method not in (b"GET", b"HEAD"):
            await client.send(_refusal(HTTPStatus.METHOD_NOT_ALLOWED))
        elif target.partition(b"?")[0] != b"/metrics":
            await client.send(_refusal(HTTPStatus.NOT_FOUND, method == b"GET"))
        else:
            page = await self._page()
            head = _head(HTTPStatus.OK, self._content_type, len(page))
            await client.send(head + page if method == b"GET" else head)

    async def _page(self) -> bytes:
        parts = []
        async with self._throttle.turn():
            for part in self._render():
                parts.append(part)
                await trio.lowlevel.checkpoint()
        return b"".join(parts)


async def _read_request(client: Client) -> tuple[bytes, bytes]:
    words = (await client.read_line(_MAX_LINE_BYTES) or b"").split()
    if len(words) == 3 and words[2].startswith(b"HTTP/1."):
        for _ in range(_MAX_HEADERS):
            if not (await client.read_line(_MAX_LINE_BYTES) or b"").strip():
                return words[0], words[1]
    raise InputError("not an HTTP request")


def _refusal(status: HTTPStatus, with_body: bool = True) -> bytes:
    body = f"{status.phrase}. Try GET /metrics.\n".encode()
    return _head(status, _PLAIN_TEXT, len(body)) + (body if with_body else b"")


def _head(status: HTTPStatus, content_type: str, body_bytes: int) -> bytes:
    return (
        f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {content_type}\r\n"
        f"Content-Length: {body_bytes}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n"
    ).encode()
