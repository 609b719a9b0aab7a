"""Every reason for which a node drops a packet or a datagram."""

DROP_REASONS = (
    # Packets from the TUN, and cells being relayed.
    "aqm",
    "bad_packet",
    "hop_limit",
    "no_route",
    "not_relaying",
    "queue_full",
    "rate_control",
    "unreachable",
    "waited_too_long",
    # Datagrams from the network.
    "bad_authentication",
    "handshake_rate",
    "incomplete_fragments",
    "malformed",
    "replay",
    "spoofed_source",
    "unknown_peer",
    "unknown_session",
    "wrong_version",
    # The kernel's refusals, which the shell reports.
    "send_failed",
    "socket_overflow",
    "tun_overflow",
    "tun_write",
)
