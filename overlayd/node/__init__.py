"""One overlay node as a state machine: packets and the time in, packets and a deadline out."""
