"""Policies, estimators and queues. No I/O and no clock."""
