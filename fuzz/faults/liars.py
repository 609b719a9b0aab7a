"""Ways to turn an honest node into a relay that lies. Each lasts until the node restarts."""

from functools import partial

from overlayd.node.forward.relay import Relay
from overlayd.node.neighbours.adverts import Advert, Adverts

CHECK_BYTES = 60  # A cell with a packet in it is larger.


def _pass_nothing(relay, neighbour, header, cells, now):
    pass


def _pass_no_data(relay, neighbour, header, cells, now):
    if header.is_handshake or len(cells[0]) < CHECK_BYTES:
        Relay.take(relay, neighbour, header, cells, now)


def _boast(adverts, fingerprint, advert):
    Adverts.set(adverts, fingerprint, Advert(advert.label, 1, None, 1 << 31, 1 << 31))


def swallow(node):
    """It forwards nothing."""
    relay = node._forwarder.relay
    relay.take = partial(_pass_nothing, relay)


def swallow_data(node):
    """It forwards handshakes and checks, and nothing else."""
    relay = node._forwarder.relay
    relay.take = partial(_pass_no_data, relay)


def boast(node):
    """It forwards nothing, and claims to be next to everyone, under a very new number."""
    swallow(node)
    adverts = node._routes._adverts
    adverts.set = partial(_boast, adverts)
    node._routes.changed(0.0)


def reform(node):
    vars(node._forwarder.relay).pop("take", None)
    vars(node._routes._adverts).pop("set", None)
    node._routes.changed(0.0)
