"""The trio shell around a node: configuration, signals, metrics and the control socket."""
