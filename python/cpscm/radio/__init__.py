"""Radios: each has `receive(cell, args, sink, poll)` and `transmit(cell, args, source, poll)`."""
