"""The physical downlink: bytes from the base station to its UEs, and the clock that they take from it."""
