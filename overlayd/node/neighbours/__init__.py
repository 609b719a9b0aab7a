"""Whom the neighbours can reach, whether they really do, and their backlogs."""
