"""What is sent through the emulated network."""
