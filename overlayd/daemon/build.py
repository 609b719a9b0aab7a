"""Which build of the one source runs."""

from overlayd.node import node
from overlayd.protocol.cipher import Cipher, new_cipher


def describe_build() -> str:
    if node.__file__.endswith(".py"):
        return "uncompiled"
    return "compiled" if new_cipher is not Cipher else "compiled but for the cipher"
