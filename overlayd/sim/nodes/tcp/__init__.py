"""A TCP that behaves as Linux's does with CUBIC, in real packets."""
