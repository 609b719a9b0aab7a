"""The simulators: the paper's slotted model, and in `nodes` the daemon's own nodes."""
