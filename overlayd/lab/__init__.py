"""Testbeds that run real daemons on namespaces or Mininet."""
