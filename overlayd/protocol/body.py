"""Decodes what was sealed: the body of a datagram, or the message in a cell."""

from typing import NamedTuple

from overlayd.protocol import control, probe, wire
from overlayd.protocol.probe import Probe
from overlayd.protocol.report import STAMP_REPORT, Report
from overlayd.protocol.terms import FREE, TERMS, Terms
from overlayd.protocol.wire import LEAD, MESSAGE

#: Bodies that begin alike for this long belong to one burst, and one header stands for them all.
BURST_PREFIX_BYTES = LEAD.size + MESSAGE.size
PIECE_START = LEAD.size + wire.FRAGMENT_PLACE.size


class Message(NamedTuple):
    payload_type: int
    asks_receipt: bool
    timeout_s: float  # How long to wait at a gap before it.
    flow: int
    sequence: int
    skip: int  # How many datagrams of its burst came before it.
    start: int  # Where its content begins.


class Data(NamedTuple):
    sent: int
    message: Message


class Cell(NamedTuple):
    """The cell itself begins at `wire.CELL_PREFIX_BYTES`."""

    sent: int
    hops_left: int
    label: int
    cell_class: int

    @property
    def is_handshake(self) -> bool:
        return bool(self.cell_class & wire.CLASS_HANDSHAKE)

    @property
    def is_reliable(self) -> bool:
        return bool(self.cell_class & wire.CLASS_RELIABLE)


class Fragment(NamedTuple):
    sent: int
    place: int
    total: int
    piece: bytes


class Reported(NamedTuple):
    sent: int
    report: Report | None  # None where only the terms are told.
    terms: Terms = FREE
    uplink: int = 0


class Stamped(NamedTuple):
    backlog_bytes: int


Body = Data | Cell | Fragment | Probe | Reported | Stamped | control.Record


def decode(body: bytes, counter: int) -> Body | None:
    """`counter` is the datagram's own. None if the body is malformed."""
    if len(body) < LEAD.size:
        return None
    (lead,) = LEAD.unpack_from(body)
    sent = lead & wire.TICK_MASK
    match lead >> 28:
        case wire.DATA:
            message = decode_message(body, counter, LEAD.size)
            return message and Data(sent, message)
        case wire.REPORT:
            report = Report.decode(body[LEAD.size :])
            return report and Reported(sent, report, FREE, lead >> 24 & 0xF)
        case wire.TERMS if len(body) >= LEAD.size + TERMS.size:
            terms, rest = Terms.decode(body, LEAD.size), body[LEAD.size + TERMS.size :]
            report = Report.decode(rest)
            return Reported(sent, report, terms, lead >> 24 & 0xF) if report or not rest else None
        case wire.CELL if len(body) >= wire.CELL_PREFIX_BYTES:
            return Cell(sent, lead >> 24 & 0xF, *wire.CELL_ROUTE.unpack_from(body, LEAD.size))
        case wire.PROBE:
            return probe.decode(sent, lead >> 24 & 0xF, body[LEAD.size :])
        case wire.CONTROL:
            return control.decode(body[LEAD.size :])
        case wire.FRAGMENT if len(body) > PIECE_START:
            place, total = wire.FRAGMENT_PLACE.unpack_from(body, LEAD.size)
            return Fragment(sent, place, total, body[PIECE_START:])
        case wire.STAMP_REPORT if len(body) == LEAD.size + STAMP_REPORT.size:
            return Stamped(*STAMP_REPORT.unpack_from(body, LEAD.size))
    return None


def decode_message(data: bytes, counter: int, start: int = 0) -> Message | None:
    if len(data) < start + MESSAGE.size:
        return None
    first_byte, flow, place = MESSAGE.unpack_from(data, start)
    payload_type, skip = first_byte >> 4 & ~wire.ASKS_RECEIPT, (counter - place) & 0xFF
    if payload_type > wire.KEEPALIVE:
        return None
    return Message(
        payload_type,
        first_byte >> 4 >= wire.ASKS_RECEIPT,
        wire.HOLD_S[first_byte & 0xF],
        flow,
        (place >> 8) + skip,
        skip,
        start + MESSAGE.size,
    )
