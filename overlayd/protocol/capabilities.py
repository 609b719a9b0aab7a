"""What a node can do beyond the first release. Every probe says so, to the neighbour that gets it.

Nodes of the first release ignore a probe's spare bits and its padding, and send neither.
"""

from enum import IntFlag
from struct import Struct

from overlayd.protocol import wire

_HAS_CAPABILITIES = 2  # A bit of the probe's argument.
_FIELD = Struct("!H")


class Capability(IntFlag):
    DROPS_COPIES = 1  # It delivers a message once, however many tunnels bring it.


OWN = Capability.DROPS_COPIES


def probe(now: float, dialled: bool) -> bytes:
    argument = _HAS_CAPABILITIES | (wire.DIALLED if dialled else 0)
    return wire.lead(wire.PROBE, argument, now) + _FIELD.pack(OWN)


def read(probe_body: bytes) -> Capability:
    """The sender's capabilities that we have too."""
    if not probe_body[0] & _HAS_CAPABILITIES or len(probe_body) < wire.LEAD.size + _FIELD.size:
        return Capability(0)
    return Capability(_FIELD.unpack_from(probe_body, wire.LEAD.size)[0] & OWN.value)
