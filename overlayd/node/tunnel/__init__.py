"""Both ends of a tunnel: sending, receiving, liveness, round trips and the path's MTU."""
