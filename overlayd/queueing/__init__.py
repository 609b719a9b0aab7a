"""Queues of packets: fair queueing, queue management, and putting flows back in order."""
