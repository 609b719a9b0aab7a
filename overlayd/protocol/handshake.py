"""The Noise IK handshake. Only this module knows which library runs it."""

import hashlib
import hmac
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from noise.connection import Keypair, NoiseConnection
from noise.exceptions import NoiseValueError

from overlayd.protocol import wire
from overlayd.protocol.session import Session

_PATTERN = b"Noise_IK_25519_AESGCM_SHA256"
_PROLOGUE = b"overlayd %d" % wire.VERSION
_REFUSALS = (InvalidTag, NoiseValueError, ValueError)  # ValueError: a low-order point.

KEY_BYTES = 32
BOOT_BYTES = 8
MAC_BYTES = 16
_GREETING = Struct(f"!H{BOOT_BYTES}sI")  # Sender's session index, its boot, the attempt's number.
_ANSWER = Struct(f"!H{BOOT_BYTES}s")
RESPONSE_HEADER = Struct("!BH")  # First byte, the initiator's session index.
INITIATION_BYTES = 1 + 2 * KEY_BYTES + _GREETING.size + 2 * wire.TAG_BYTES + MAC_BYTES
RESPONSE_BYTES = RESPONSE_HEADER.size + KEY_BYTES + _ANSWER.size + wire.TAG_BYTES + MAC_BYTES


def public_key(private_key: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(private_key).public_key().public_bytes_raw()


def _mac(message: bytes, receiver_key: bytes) -> bytes:
    return hashlib.blake2s(
        message, key=receiver_key, person=b"overlayd", digest_size=MAC_BYTES
    ).digest()


def is_addressed_to(message: bytes, own_public_key: bytes) -> bool:
    """The cheap check: only a sender that knows our public key makes us do curve arithmetic."""
    return hmac.compare_digest(message[-MAC_BYTES:], _mac(message[:-MAC_BYTES], own_public_key))


def _connection(private_key: bytes) -> NoiseConnection:
    noise = NoiseConnection.from_name(_PATTERN)
    noise.set_prologue(_PROLOGUE)
    noise.set_keypair_from_private_bytes(Keypair.STATIC, private_key)
    return noise


def _session(noise: NoiseConnection, local_index: int, remote_index: int, boot: bytes) -> Session:
    # The library's own transport cannot take datagrams out of order, so only its keys are kept.
    state = noise.noise_protocol
    send_key, receive_key = state.cipher_state_encrypt.k, state.cipher_state_decrypt.k
    return Session(send_key, receive_key, local_index, remote_index, boot)


class Initiator:
    """One attempt to reach a peer. Send `message`; a response can be tried only once."""

    def __init__(
        self, private_key: bytes, peer_key: bytes, index: int, boot: bytes, attempt: int
    ) -> None:
        """Raises ValueError for a `peer_key` that is no usable point."""
        self.index = index
        self._noise = _connection(private_key)
        self._noise.set_as_initiator()
        self._noise.set_keypair_from_public_bytes(Keypair.REMOTE_STATIC, peer_key)
        self._noise.start_handshake()
        greeting = _GREETING.pack(index, boot, attempt & wire.COUNTER_MASK)
        message = bytes([wire.INITIATION]) + bytes(self._noise.write_message(greeting))
        self.message = message + _mac(message, peer_key)

    def finish(self, response: bytes) -> Session | None:
        try:
            answer = self._noise.read_message(response[RESPONSE_HEADER.size : -MAC_BYTES])
        except _REFUSALS:
            return None
        remote_index, boot = _ANSWER.unpack(answer)
        return _session(self._noise, self.index, remote_index, boot)


class Responder:
    """An initiation that has proved who sent it, though not when."""

    def __init__(self, noise: NoiseConnection, greeting: bytes) -> None:
        self._noise = noise
        self.peer_key: bytes = noise.noise_protocol.handshake_state.rs.public_bytes
        self._remote_index, self.boot, self.attempt = _GREETING.unpack(greeting)

    @classmethod
    def read(cls, private_key: bytes, initiation: bytes) -> "Responder | None":
        noise = _connection(private_key)
        noise.set_as_responder()
        noise.start_handshake()
        try:
            return cls(noise, bytes(noise.read_message(initiation[1:-MAC_BYTES])))
        except _REFUSALS:
            return None

    def answer(self, index: int, boot: bytes) -> tuple[bytes, Session]:
        message = RESPONSE_HEADER.pack(wire.RESPONSE, self._remote_index)
        message += bytes(self._noise.write_message(_ANSWER.pack(index, boot)))
        session = _session(self._noise, index, self._remote_index, self.boot)
        return message + _mac(message, self.peer_key), session
