"""The wire format, the handshake and inner packets. No I/O and no clock."""
