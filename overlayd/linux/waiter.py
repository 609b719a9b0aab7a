"""Waits until a descriptor can be read."""

from select import EPOLLIN, epoll, select

#: epoll is the cheaper call, but rounds a wait up to a millisecond, so it takes only long ones.
LONG_WAIT_S = 0.004


class Waiter:
    """For one set of descriptors."""

    def __init__(self, fds: list[int]) -> None:
        self._fds = fds
        self._epoll = epoll()
        for fd in fds:
            self._epoll.register(fd, EPOLLIN)

    def wait(self, wait_s: float) -> list[int]:
        ready: list[int] = []
        if 0 < wait_s < LONG_WAIT_S:
            ready = select(self._fds, (), (), wait_s)[0]
        else:
            events: list[tuple[int, int]] = self._epoll.poll(wait_s, len(self._fds))
            for fd, _ in events:
                ready.append(fd)
        return ready

    def close(self) -> None:
        self._epoll.close()
