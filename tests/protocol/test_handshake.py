import pytest

from overlayd.protocol import handshake, wire
from overlayd.protocol.handshake import Initiator, Responder, public_key

ALICE, BOB, EVE = (bytes([number]) * 32 for number in (8, 16, 24))


def sessions():
    initiator = Initiator(ALICE, public_key(BOB), 1, b"boot-of-", 7)
    responder = Responder.read(BOB, initiator.message)
    assert (responder.peer_key, responder.attempt) == (public_key(ALICE), 7)
    response, far = responder.answer(2, b"bobsboot")
    assert len(initiator.message) == handshake.INITIATION_BYTES > len(response)
    assert len(response) == handshake.RESPONSE_BYTES
    return initiator.finish(response), far


def test_each_end_opens_what_the_other_sealed_and_not_its_own():
    near, far = sessions()
    datagram = near.seal(0, 5, b"secret")
    assert b"secret" not in datagram
    assert (far.open(datagram), near.open(datagram)) == (b"secret", None)
    assert near.open(far.seal(0, 5, b"reply")) == b"reply"
    assert (near.remote_boot, far.remote_boot) == (b"bobsboot", b"boot-of-")


def test_every_byte_of_a_burst_is_authenticated():
    near, far = sessions()
    datagrams = near.seal_burst(3, 9, b"p", [b"aa", b"bb"])
    data, size = b"".join(datagrams), len(datagrams[0])
    assert far.open_burst(data, size, 3, 9) == [b"paa", b"pbb"]
    assert far.open_burst(datagrams[0] * 2, size, 3, 9) is None
    for place in range(len(data)):
        altered = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        assert far.open_burst(altered, size, 3, 9) is None


def test_only_the_addressee_can_read_an_initiation():
    message = Initiator(ALICE, public_key(BOB), 1, bytes(8), 1).message
    assert handshake.is_addressed_to(message, public_key(BOB))
    assert not handshake.is_addressed_to(message, public_key(EVE))
    assert Responder.read(EVE, message) is None


def test_a_low_order_point_is_refused():
    with pytest.raises(ValueError):
        Initiator(ALICE, bytes(32), 1, bytes(8), 1)
    assert Responder.read(BOB, b"\x11" + bytes(handshake.INITIATION_BYTES - 1)) is None


def test_the_overhead_is_at_most_sixty_bytes():
    assert (wire.DIRECT_OVERHEAD_BYTES, wire.RELAYED_OVERHEAD_BYTES) == (35, 60)
