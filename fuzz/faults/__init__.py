"""Seeded schedules of faults on whole nodes, on the fake clock."""
