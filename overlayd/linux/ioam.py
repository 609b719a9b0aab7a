"""IOAM traces (RFC 9197, RFC 9486), in which Linux routers note the depth of their queues."""

from struct import Struct, iter_unpack

#: Routers stamp once they have `ip ioam namespace add 7447` and `ioam6_enabled` on the way in.
NAMESPACE = 7447
MAX_ROUTERS = 16

_PAD1, _IOAM_OPTION, _PREALLOCATED_TRACE = 0, 0x31, 0
_QUEUE_DEPTH = 1 << 31 - 6  # Bit 6 of the trace type, counted from the left.
_UNAVAILABLE = 0xFFFFFFFF
#: Reserved; kind of IOAM option; namespace; words a node (5 bits), flags (4), words left (7); type.
_TRACE = Struct("!xBHHI")


def blank_trace() -> bytes:
    """A hop-by-hop header with room for each router's queue depth."""
    trace = _TRACE.pack(_PREALLOCATED_TRACE, NAMESPACE, 1 << 11 | MAX_ROUTERS, _QUEUE_DEPTH)
    trace += bytes(4 * MAX_ROUTERS)
    # Two bytes of padding come first: routers drop a trace that is not aligned to four bytes.
    options = bytes((1, 0, _IOAM_OPTION, len(trace))) + trace
    return bytes((0, (2 + len(options)) // 8 - 1)) + options


def queued_bytes(header: bytes) -> int | None:
    """The sum of the depths in a hop-by-hop header, or None if no router noted one."""
    at = 2
    while at + 2 <= len(header):
        if header[at] == _PAD1:
            at += 1
            continue
        end = at + 2 + header[at + 1]
        if header[at] == _IOAM_OPTION:
            return _sum_depths(header[at + 2 : end])
        at = end
    return None


def _sum_depths(option: bytes) -> int | None:
    if len(option) < _TRACE.size or (len(option) - _TRACE.size) % 4:
        return None
    kind, namespace, lengths, trace_type = _TRACE.unpack_from(option)
    if (kind, namespace, trace_type) != (_PREALLOCATED_TRACE, NAMESPACE, _QUEUE_DEPTH):
        return None
    filled = option[_TRACE.size + 4 * (lengths & 0x7F) :]  # Routers fill it from the end.
    depths: list[int] = [depth for (depth,) in iter_unpack("!I", filled) if depth != _UNAVAILABLE]
    return sum(depths) if depths else None
