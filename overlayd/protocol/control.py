"""What neighbours tell each other about destinations: MessagePack arrays, tagged by number."""

import hashlib
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from overlayd.protocol.terms import FREE, Terms

MAX_ENTRIES = 50  # Keeps a record within 1,000 bytes.
ROUTES_PER_RECORD = 30  # So does this, with their sequence numbers.
FINGERPRINT_BYTES = 8
UNREACHABLE = 255
LARGEST_NUMBER = 0xFFFFFFFF

_Label = Annotated[int, Meta(ge=0, le=0xFFFF)]
_Number = Annotated[int, Meta(ge=0, le=LARGEST_NUMBER)]
_Hops = Annotated[int, Meta(ge=1, le=UNREACHABLE)]
_Fingerprint = Annotated[bytes, Meta(min_length=FINGERPRINT_BYTES, max_length=FINGERPRINT_BYTES)]
_Entries = Meta(max_length=MAX_ENTRIES)


class Routes(Struct, array_like=True, tag=1):
    """The sender's routes that changed after version `after`, up to version `through`."""

    after: _Number
    through: _Number
    #: Each is a destination's fingerprint, its label, the hops and the delay in microseconds.
    entries: Annotated[list[tuple[_Fingerprint, _Label, _Hops, _Number]], _Entries]
    #: The first release ignored whatever stood here, so nothing here makes the record malformed.
    sequences: Any = None
    flags: Any = None  # For each entry, those of its terms; None if all are free.

    def sequence_pairs(self) -> Sequence[tuple[int | None, int]]:
        """For each entry, its sequence number, if it has one, and the newest that is wanted."""
        try:
            pairs = msgspec.convert(self.sequences, list[tuple[_Number, _Number]])
        except msgspec.ValidationError:
            pairs = []
        return pairs if len(pairs) == len(self.entries) else [(None, 0)] * len(self.entries)

    def terms(self) -> Sequence[Terms]:
        try:
            terms = list(map(Terms.from_flags, msgspec.convert(self.flags, list[_Number])))
        except msgspec.ValidationError:
            terms = []
        return terms if len(terms) == len(self.entries) else [FREE] * len(self.entries)


class RoutesAck(Struct, array_like=True, tag=2):
    through: _Number


class Want(Struct, array_like=True, tag=3):
    """Asks, for a while, to be told the backlog for these labels whenever it changes."""

    labels: Annotated[list[_Label], _Entries]
    holds_packets: bool  # False if the sender only asks in order to tell others its own backlog.


class Backlogs(Struct, array_like=True, tag=4):
    #: Each is a label, the backlog in bytes, and the backlog as a delay in microseconds.
    entries: Annotated[list[tuple[_Label, _Number, _Number]], _Entries]


class Receipt(Struct, array_like=True, tag=5):
    """From a destination to a source, directly or in a cell. The first release knows none."""

    counter: _Number | None  # Of the cell that asked for it; None in a cell that itself asks.
    mark: _Number  # One past the highest counter of the source's cells that have come.


Record = Routes | RoutesAck | Want | Backlogs | Receipt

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
