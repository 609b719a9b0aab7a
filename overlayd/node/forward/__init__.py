"""A packet's way through the node: classify, admit, dispatch, relay and deliver."""
