"""The agent that makes a Linux router stamp priority probes."""
