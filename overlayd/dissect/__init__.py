"""The wire format as scapy layers, and captures read with them."""
