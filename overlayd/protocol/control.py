"""What neighbours tell each other about destinations: MessagePack arrays, tagged by number."""

import hashlib
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

MAX_ENTRIES = 50  # Keeps a record within 1,000 bytes.
FINGERPRINT_BYTES = 8
UNREACHABLE = 255

_Label = Annotated[int, Meta(ge=0, le=0xFFFF)]
_Number = Annotated[int, Meta(ge=0, le=0xFFFFFFFF)]
_Hops = Annotated[int, Meta(ge=1, le=UNREACHABLE)]
_Fingerprint = Annotated[bytes, Meta(min_length=FINGERPRINT_BYTES, max_length=FINGERPRINT_BYTES)]
_Entries = Meta(max_length=MAX_ENTRIES)


class Routes(Struct, array_like=True, tag=1):
    """The sender's routes that changed after version `after`, up to version `through`."""

    after: _Number
    through: _Number
    #: Each is a destination's fingerprint, its label, the hops and the delay in microseconds.
    entries: Annotated[list[tuple[_Fingerprint, _Label, _Hops, _Number]], _Entries]


class RoutesAck(Struct, array_like=True, tag=2):
    through: _Number


class Want(Struct, array_like=True, tag=3):
    """Asks, for a while, to be told the backlog for these labels whenever it changes."""

    labels: Annotated[list[_Label], _Entries]
    holds_packets: bool  # False if the sender only asks in order to quote a price to others.


class Backlogs(Struct, array_like=True, tag=4):
    #: Each is a label, the backlog in bytes, and the price in microseconds.
    entries: Annotated[list[tuple[_Label, _Number, _Number]], _Entries]


Record = Routes | RoutesAck | Want | Backlogs

encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Record).decode


def decode(data: bytes) -> Record | None:
    try:
        record: Record = _decode(data)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        return None
    return record


def fingerprint(public_key: bytes) -> bytes:
    """Names a node in routes without giving its public key to those who lack it."""
    return hashlib.blake2s(public_key, digest_size=FINGERPRINT_BYTES, person=b"overlayd").digest()
