"""Keys shared with peers."""
