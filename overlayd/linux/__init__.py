"""The TUN device, UDP sockets and netlink."""
