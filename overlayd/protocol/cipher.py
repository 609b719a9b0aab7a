"""AES-GCM on consecutive datagrams at once. `_cipher.c` is the same, and faster.

A datagram is a header, its encrypted body and a tag. The header ends with a 32-bit counter, which
is one higher in each next datagram. The nonce is the header and a pad, so the header is
authenticated too.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import repeat
from operator import add, itemgetter
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from overlayd.protocol.wire import COUNTER_MASK


class Cipher:
    """One key. Each method takes the first datagram's header, and runs no Python for the others."""

    __slots__ = ("_decrypt", "_encrypt")

    def __init__(self, key: bytes) -> None:
        cipher = AESGCM(key)
        self._encrypt, self._decrypt = cipher.encrypt, cipher.decrypt

    def seal(self, header: bytes, pad: bytes, prefix: bytes, items: list[bytes]) -> list[bytes]:
        """One datagram for each item, with `prefix` before it."""
        if len(items) == 1:
            return [header + self._encrypt(header + pad, prefix + items[0], None)]
        headers = _headers(header, len(items))
        nonces, bodies = map(add, headers, repeat(pad)), map(add, repeat(prefix), items)
        return list(map(add, headers, map(self._encrypt, nonces, bodies, repeat(None))))

    def open(self, header: bytes, pad: bytes, datagrams: list[bytes]) -> list[bytes] | None:
        """The bodies, if all the datagrams are good and consecutive."""
        start = len(header)
        if len(datagrams) != 1:
            headers = tuple(map(itemgetter(slice(start)), datagrams))
            sealed = map(itemgetter(slice(start, None)), datagrams)
            return self._open_all(header, pad, headers, sealed)
        if datagrams[0][:start] != header:
            return None
        try:
            return [self._decrypt(header + pad, datagrams[0][start:], None)]
        except InvalidTag:
            return None

    def open_joined(self, header: bytes, pad: bytes, data: bytes, size: int) -> list[bytes] | None:
        """As `open`, for datagrams of `size` bytes laid end to end. The last may be shorter."""
        start, whole_bytes = len(header), len(data) - len(data) % size
        parts = list(_halves(min(start, size), size).iter_unpack(memoryview(data)[:whole_bytes]))
        if rest := data[whole_bytes:]:
            parts.append((rest[:start], rest[start:]))
        return self._open_all(header, pad, *zip(*parts, strict=True)) if parts else []

    def _open_all(
        self, header: bytes, pad: bytes, headers: tuple[bytes, ...], sealed: Iterable[bytes]
    ) -> list[bytes] | None:
        if headers != _headers(header, len(headers)):
            return None
        try:
            return list(map(self._decrypt, map(add, headers, repeat(pad)), sealed, repeat(None)))
        except InvalidTag:
            return None


def _headers(header: bytes, count: int) -> tuple[bytes, ...]:
    first = int.from_bytes(header)
    counter = first & COUNTER_MASK
    numbers: Iterable[int] = range(first, first + count)
    if counter + count > COUNTER_MASK:
        numbers = [first - counter + (number & COUNTER_MASK) for number in numbers]
    return tuple(map(int.to_bytes, numbers, repeat(len(header))))


@lru_cache(maxsize=256)
def _halves(header_bytes: int, size: int) -> Struct:
    return Struct(f"{header_bytes}s{size - header_bytes}s")


def _fastest() -> type[Cipher]:
    try:
        from overlayd.protocol._cipher import Cipher as NativeCipher
    except ImportError:
        return Cipher
    native: type[Cipher] = NativeCipher
    return native


new_cipher = _fastest()
