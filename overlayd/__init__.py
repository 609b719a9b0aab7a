"""Throughput-optimal overlay routing."""

__version__ = "0.1.0"
