"""Handshakes, keys, and the state of the session with each peer."""
