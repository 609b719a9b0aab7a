"""What `setup.py` needs to compile the packet path with mypyc. It is not installed."""
